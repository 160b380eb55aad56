from smcmpi.cli.main import main

main()
