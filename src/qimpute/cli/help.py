"""The layout of --help: flags by topic, and examples. A flag with no topic is the command's own."""

from typing import Any

from typer.core import TyperCommand

_OWN = "Options"
_TOPICS = {
    "What to fill": "--columns --predictors --kind --bounds --scale --applies",
    "What counts as a gap": "--missing --not-missing",
    "How rows and columns are related": (
        "--relation --find-relations --no-find-relations --group --time --past-only --weights"
    ),
    "Reading the file (found out if not given)": (
        "--sheet --skip --header --separator --encoding --decimal --day-first --exact-labels"
    ),
    "Circuits": "--ansatz --max-gates --max-qubits --backend --shots --folded --record --mitigate",
    "Running": "--seed --jobs --scheduler --scores --quiet --verbose --help",
}
_TOPIC_OF = {flag: topic for topic, flags in _TOPICS.items() for flag in flags.split()}
EXAMPLES = {
    "analyse": ['qimpute analyse penguins.csv "body_mass_g ~ sex + flipper_length_mm"'],
    "draw": ["qimpute draw penguins.csv -m 20 -o long.csv"],
    "evaluate": ["qimpute evaluate penguins.csv --report report.html"],
    "example": ["qimpute example -o penguins.csv"],
    "export": ["qimpute export model.qic --column sex -o sex.qasm"],
    "fill": [
        "qimpute fill penguins.csv -o filled.csv",
        "qimpute fill penguins.csv -o filled.xlsx --columns sex --mark",
    ],
    "fit": [
        "qimpute fit penguins.csv -o model.qic",
        "qimpute fill penguins.csv --model model.qic -o filled.csv",
    ],
    "joint": ["qimpute joint penguins.csv -o filled.csv"],
    "paper": ["qimpute paper --quick -o figures"],
}


class HelpByTopic(TyperCommand):
    def format_help_text(self, ctx: Any, formatter: Any) -> None:
        super().format_help_text(ctx, formatter)
        if examples := EXAMPLES.get(self.name or ""):
            with formatter.section("Example" if len(examples) == 1 else "Examples"):
                for example in examples:  # unwrapped, so that it can be pasted
                    formatter.write(f"  {example}\n")

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[Any]] = {title: [] for title in ("Arguments", _OWN, *_TOPICS)}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                is_flag = parameter.param_type_name == "option"
                topic = next((_TOPIC_OF[it] for it in parameter.opts if it in _TOPIC_OF), _OWN)
                sections[topic if is_flag else "Arguments"].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
