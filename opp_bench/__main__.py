from opp_bench.cli import main

main()
