from crwalk.cli import main

main()
