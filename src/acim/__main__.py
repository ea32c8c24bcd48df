from acim.cli import main

main()
