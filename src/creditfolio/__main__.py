from creditfolio.cli import run

run()
