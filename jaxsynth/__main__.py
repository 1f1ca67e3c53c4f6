from jaxsynth._cli import main

main()
