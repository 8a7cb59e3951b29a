from rsrt.cli import main

main()
