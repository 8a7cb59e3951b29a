from rsrt.cli import run

run()
