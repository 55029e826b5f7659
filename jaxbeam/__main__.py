from jaxbeam.cli.main import main

main()
