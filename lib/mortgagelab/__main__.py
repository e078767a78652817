from mortgagelab.cli import main

main()
