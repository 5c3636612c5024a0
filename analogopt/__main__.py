from analogopt.cli import main

main()
