from bench.frame.runner import main

main()
