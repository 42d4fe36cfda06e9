"""On a real cluster of worker processes, on loopback."""

import os
import socket
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster
from samples import mixed_table, with_gaps

from qimpute import QimputeError, QuantumImputer, load, multiple_impute
from qimpute.cli.main import main
from qimpute.sampling.rows import SampleSize

TABLE = with_gaps(mixed_table(600))


@pytest.fixture(scope="module")
def cluster():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    local["scheduler_kwargs"] = {"dashboard": False}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as running:
        yield running


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        connected.wait_for_workers(2)
        yield connected


@pytest.fixture(scope="module")
def imputer():
    return QuantumImputer().fit(TABLE)


@pytest.fixture
def folder(tmp_path):
    table = pa.Table.from_pandas(TABLE.assign(site=np.repeat([1, 2, 3], 200)), preserve_index=False)
    pq.write_to_dataset(table, tmp_path / "in", ["site"], basename_template="part-{i}.parquet")
    return tmp_path / "in"


@pytest.mark.parametrize("n_partitions", [1, 7])
def test_fit_and_fills_are_those_in_memory(client, imputer, n_partitions):
    lazy = QuantumImputer().fit_transform(dd.from_pandas(TABLE, npartitions=n_partitions))
    assert isinstance(lazy, dd.DataFrame)
    pd.testing.assert_frame_equal(lazy.compute(), imputer.transform(TABLE), check_exact=True)


def test_a_sampled_fit_knows_the_whole_table_however_it_is_cut(monkeypatch, tmp_path):
    monkeypatch.setattr("qimpute.sampling.stream.HELD_IN_MEMORY", SampleSize(100, 10**7, 100))
    table = TABLE.assign(word=["rare" if row == 431 else "ab"[row % 2] for row in range(600)])
    table["almost"] = np.where(table.index == 77, np.nan, table.index % 9)
    for n_partitions in (2, 9):
        fitted = QuantumImputer(add_indicator=True).fit(dd.from_pandas(table, n_partitions))
        fitted.save(tmp_path / f"{n_partitions}.qic")
    assert (tmp_path / "2.qic").read_bytes() == (tmp_path / "9.qic").read_bytes()
    assert "rare" in fitted.labels("word")
    assert "missingindicator_almost" in fitted.get_feature_names_out()
    assert fitted._fitted.model.plan.columns[0].high == table["float"].max()


def test_transform_computes_nothing_but_checks_the_columns(imputer):
    def explode(partition):
        raise RuntimeError("computed")

    table = dd.from_pandas(TABLE, npartitions=3)
    lazy = imputer.transform(table.map_partitions(explode, meta=table._meta))
    with pytest.raises(RuntimeError, match="computed"):
        lazy.compute()
    with pytest.raises(QimputeError, match="lacks 'step'"):
        imputer.transform(table.drop(columns="step"))


def test_a_lost_worker_changes_nothing(client, imputer, tmp_path):
    marker = tmp_path / "died"

    def die_once(partition):
        if 300 in partition.index and not marker.exists():
            marker.touch()
            os._exit(1)
        return partition

    table = dd.from_pandas(TABLE, npartitions=8)
    filled = imputer.transform(table.map_partitions(die_once, meta=table._meta)).compute()
    assert marker.exists()
    pd.testing.assert_frame_equal(filled, imputer.transform(TABLE), check_exact=True)


def test_chains_on_the_cluster_are_those_at_home(client):
    options = {"m": 3, "sweeps": 2}
    remote, local = (
        multiple_impute(TABLE, client=client, **options),
        multiple_impute(TABLE, **options),
    )
    for there, here in zip(remote, local, strict=True):
        pd.testing.assert_frame_equal(there, here, check_exact=True)


def test_the_commands_take_a_folder_and_a_scheduler(cluster, folder, tmp_path, capsys):
    model, output = str(tmp_path / "model.qic"), tmp_path / "out"
    on_cluster = ["--scheduler", cluster.scheduler_address]
    assert main(["fit", str(folder), "-o", model, "--no-scores", *on_cluster]) == 0
    assert main(["fill", str(folder), "-o", str(output), "--model", model, *on_cluster]) == 0
    assert f"Filled {TABLE.isna().sum().sum()} gaps in 600 rows" in capsys.readouterr().err
    assert "site" in load(model).kinds_
    files = sorted(path.relative_to(output) for path in output.rglob("*") if path.is_file())
    assert files == [Path(f"site={site}", "part-0.parquet") for site in (1, 2, 3)]
    assert pq.read_schema(output / files[0]) == pq.read_schema(folder / files[0])
    assert (
        pq.read_table(output).to_pylist()
        == load(model).transform(pq.read_table(folder)).to_pylist()
    )


def test_draw_takes_a_scheduler(cluster, penguins_path, tmp_path):
    for name, flags in (("here", []), ("there", ["--scheduler", cluster.scheduler_address])):
        assert (
            main(["draw", str(penguins_path), "-m", "2", "-o", f"{tmp_path}/{name}.csv", *flags])
            == 0
        )
    assert (tmp_path / "here.csv").read_text() == (tmp_path / "there.csv").read_text()


def test_a_folder_is_filled_without_a_cluster_and_marked_alike(folder, tmp_path):
    whole = folder / "site=2" / "part-0.parquet"
    pq.write_table(pq.ParquetFile(whole).read().drop_null(), whole)
    flags = ["--mark", "--kind", "site=label", "-q"]
    assert main(["fill", str(folder), "-o", str(tmp_path / "out"), *flags]) == 0
    filled = pq.read_table(tmp_path / "out").to_pandas()
    assert filled.notna().all(axis=None)
    assert filled["float_filled"].tolist() == pq.read_table(folder)["float"].is_null().to_pylist()


@pytest.mark.parametrize(
    "fault", ["same", "inside", "empty", "damaged", "columns", "file", "closed"]
)
def test_bad_input_is_named_and_leaves_nothing(folder, tmp_path, capsys, monkeypatch, fault):
    source, output, flags = folder, tmp_path / "out", []
    part = folder / "site=3" / "part-0.parquet"
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        if fault in ("same", "inside"):
            output = folder if fault == "same" else folder / "out"
        elif fault == "empty":
            (source := tmp_path / "in" / "nothing").mkdir()
        elif fault == "damaged":
            part.write_bytes(part.read_bytes()[:-20])
        elif fault == "columns":
            pq.write_table(pa.table({"other": [1]}), part)
        else:
            monkeypatch.setattr("qimpute.files.cluster._CONNECT_SECONDS", 0.2)
            source = part if fault == "file" else folder
            flags = ["--scheduler", f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"]
        assert main(["fill", str(source), "-o", str(output), *flags]) == 1
    expected = {
        "same": "new or empty",
        "inside": "outside the input",
        "empty": "no Parquet file",
        "damaged": "damaged",
        "columns": "other columns",
        "file": "Name a folder",
        "closed": "No Dask scheduler answers",
    }
    assert expected[fault] in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


def test_draws_of_a_dask_frame_are_those_of_its_pandas_frame():
    table = dd.from_pandas(with_gaps(mixed_table()), npartitions=3)
    drawn, expected = (multiple_impute(item, m=1, sweeps=1)[0] for item in (table, table.compute()))
    pd.testing.assert_frame_equal(drawn, expected)
