"""`python -m bytewax_mousse` is the `mousse` command."""

from bytewax_mousse.cli.app import main

if __name__ == "__main__":
    main()
