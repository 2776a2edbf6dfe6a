"""`python -m riskagg_service` is the `riskagg` command."""

from riskagg_service.cli.main import main

if __name__ == "__main__":
    main()
