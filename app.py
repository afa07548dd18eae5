"""`python app.py` serves the dashboard, and takes the flags of `fusdash serve`.

For another WSGI server, `server` is the application. It reads the same flags from FUSDASH_FLAGS.
"""

import os
import sys

from fusdash.cli import main
from fusdash.commands.serve import parse_settings, split_flags

if __name__ == "__main__":
    sys.exit(main(["serve", *sys.argv[1:]]))
elif __name__ != "__mp_main__":  # A process that multiprocessing spawns imports this file once more.
    from fusdash.server.serving import wsgi_app

    server = wsgi_app(parse_settings(split_flags(os.environ.get("FUSDASH_FLAGS", ""))))
