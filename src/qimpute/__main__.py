from qimpute.cli.main import run

run()
