from ipo_flows.cli import main

main()
