"""What an ssh:// address means, to the link and to `flash` alike."""

import shlex
import shutil
from urllib.parse import unquote, urlsplit

from ..support.errors import DeviceError, SettingError

__all__ = ["MAKERS_NOTE", "REFUSE_WHILE_BOOTING", "ssh_command", "ssh_failure"]

_OPTIONS = ("ConnectTimeout=10", "ServerAliveInterval=5", "ServerAliveCountMax=3")

MAKERS_NOTE = "/tmp/loaded_fpga.inf"
"""Where the board's system names the design that it loaded last."""

# A start-up script that a user has made endless must not lock the board for ever, hence the limit.
REFUSE_WHILE_BOOTING = """\
if read -r seconds rest 2>&- </proc/uptime && [ "${seconds%.*}" -lt 180 ]; then
    case "$(systemctl is-system-running 2>&-),$(systemctl is-active redpitaya_startup 2>&-)" in
    initializing,* | starting,* | *,active | *,activating)
        echo "the board is still starting, and has yet to load its own design: wait a minute" >&2
        exit 1
    esac
fi
"""
"""For the board's shell. Until then a read would stall the bus, and a load would be undone."""


def ssh_command(url: str, remote_command: str) -> list[str]:
    """The arguments that run `remote_command` at ``ssh://[user@]host[:port]``, 8-bit clean.

    The user is root unless one is named: nobody else may reach the FPGA.
    """
    user, host, port = _split(url)
    ssh = shutil.which("ssh")
    if ssh is None:
        raise DeviceError(f"{url} needs the `ssh` command, which is not on PATH: install OpenSSH")
    options = [word for option in _OPTIONS for word in ("-o", option)]
    if port is not None:
        options += ["-p", str(port)]
    return [ssh, "-T", *options, "-l", user, "--", host, remote_command]


def ssh_failure(url: str, said: str) -> DeviceError:
    """In ssh's own words, and with the cure if it could not log in."""
    if "Permission denied" not in said and "Host key verification failed" not in said:
        return DeviceError(f"{url}: {said}")
    user, host, port = _split(url)
    copying = shlex.join(["ssh-copy-id", *(["-p", str(port)] if port else []), f"{user}@{host}"])
    return DeviceError(
        f"{url}: {said}\nssh can ask for a password only on a terminal. Run `{copying}` on one, "
        "once, and it will need none. A Red Pitaya's password is root until you change it"
    )


def _split(url: str) -> tuple[str, str, int | None]:
    def refuse(reason: object) -> SettingError:
        return SettingError(
            f"the address must be like ssh://root@rp-f01234.local or ssh://root@host:22: {reason}"
        )

    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError as error:
        raise refuse(error) from None
    if parts.password is not None:
        raise refuse("it cannot hold a password. ssh asks for one, or use ssh-copy-id")
    if parts.scheme != "ssh" or not parts.hostname or port == 0:
        raise refuse(f"{url!r} is not")
    if parts.path.strip("/") or parts.query or parts.fragment:
        raise refuse(f"{url!r} has something after the host")

    # urlsplit lowers the host's case, which ssh's own aliases respect.
    host = parts.netloc.rpartition("@")[2]
    host = host[1 : host.index("]")] if host.startswith("[") else host.partition(":")[0]
    user, host = unquote(parts.username or "root"), unquote(host)
    for name in (user, host):
        if name.startswith("-") or not (name + url).isprintable():
            raise refuse(f"{name!r} starts with a dash or holds a control character")
    return user, host, port
