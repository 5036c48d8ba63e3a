import json
import subprocess

from testkit.daemon_process import BLADELIFE


def bladelife(*arguments, status=0):
    done = subprocess.run([*BLADELIFE, *map(str, arguments)], capture_output=True, text=True, check=False)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def replay(config, *arguments):
    return json.loads(bladelife("replay", *arguments, "--config", config, "--json").stdout)["points"]


def write(path, text):
    path.write_text(text, encoding="utf-8")
    return path
