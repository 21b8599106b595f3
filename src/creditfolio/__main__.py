from creditfolio.cli import main

main()
