"""A PostGIS server of the lab's own."""

import shutil
from pathlib import Path

from lab.hosts import Host
from lab.network import Lab


class Postgis:
    """It listens on a socket in the lab's directory, and on a port only if given one."""

    def __init__(
        self, lab: Lab, *flags: object, port: int = 0, wrapper: tuple[object, ...] = ()
    ) -> None:
        self.programs = max(Path("/usr/lib/postgresql").glob("*/bin/initdb")).parent
        home = lab.directory / f"postgres{port}"
        home.mkdir()
        shutil.chown(home, "postgres")
        as_postgres = ("setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups")
        Host().run(
            *as_postgres, self.programs / "initdb", "--no-sync", "--auth=trust", "-E", "UTF8", home
        )
        listen = ("-h", "127.0.0.1" if port else "", "-p", port or 5432, "-k", home)
        self.server = lab.spawn(
            Host(),
            *wrapper,
            *as_postgres,
            self.programs / "postgres",
            "-F",
            "-D",
            home,
            *listen,
            *flags,
        )
        self.server.wait_for_log("ready to accept connections")
        self.connection = f"host={home} port={port or 5432} user=postgres dbname=postgres"
        self.sql("CREATE EXTENSION postgis")

    def sql(self, text: str) -> str:
        return Host().run(self.programs / "psql", self.connection, "-c", text)
