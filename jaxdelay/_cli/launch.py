"""What the installed `jaxdelay` script calls."""

import signal


def launch() -> None:
    # While the commands are imported, and at exit, Ctrl-C has nothing to tidy up.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    from jaxdelay._cli.main import main

    main()
