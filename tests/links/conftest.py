import socket
import sys
import textwrap
import threading
from contextlib import ExitStack, closing, suppress

import pytest

from hil.links import open_link
from hil.links.kinds import LinkConfig
from hil.quantities.maps import load_map
from tests.links.drivers import DRIVERS
from tests.links.rtu_line import line  # noqa: F401 (a fixture)

ACME_DBC = """\
VERSION ""
BU_: Rig Box
BO_ 256 State: 3 Box
 SG_ DepthOfDischarge : 7|10@0+ (0.1,0) [0|100] "%" Rig
 SG_ Soh : 16|8@1+ (0.5,0) [0|100] "%" Rig
BO_ 475 Pack: 4 Box
 SG_ Current : 7|11@0- (0.5,0) [-400|200] "A" Rig
 SG_ Voltage : 23|10@0+ (0.5,0) [0|450] "V" Rig
BO_ 2147483904 Limits: 2 Box
 SG_ Discharge : 0|16@1+ (0.25,0) [0|0] "A" Rig
BO_ 592 Cells: 6 Box
 SG_ Page M : 0|8@1+ (1,0) [0|0] "" Rig
 SG_ Cell_001 m0 : 8|16@1+ (0.001,0) [0|5] "V" Rig
 SG_ Cell_002 m0 : 24|16@1+ (0.001,0) [0|5] "V" Rig
 SG_ Cell_003 m1 : 8|16@1+ (0.001,0) [0|5] "V" Rig
 SG_ Enable : 40|1@1+ (1,0) [0|1] "" Rig
BO_ 1297 SetOne: 3 Rig
 SG_ Channel : 0|8@1+ (1,0) [0|11] "" Box
 SG_ Voltage : 8|16@1+ (0.0001,0) [0|5] "V" Box
BO_ 1536 Demand: 4 Rig
 SG_ Current : 0|16@1+ (0.1,-1000) [-1000|1000] "A" Box
 SG_ Output : 16|8@1+ (1,0) [0|1] "" Box
 SG_ Slew : 24|8@1+ (1,0) [0|255] "" Box
BA_DEF_ SG_ "GenSigStartValue" INT 0 65535;
BA_ "GenSigStartValue" SG_ 1536 Slew 7;
VAL_ 1536 Output 0 "Off" 1 "On" ;
"""


@pytest.fixture
def make_map(tmp_path):
    """Loads a map from its text, with acme.dbc beside it."""
    (tmp_path / "acme.dbc").write_text(ACME_DBC, encoding="ascii")

    def make(text):
        path = tmp_path / "acme.yaml"
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return load_map(path)

    return make


@pytest.fixture
def plug_in(monkeypatch):
    """Puts a mock below python-can's back end of that name."""
    if sys.platform != "linux":
        pytest.skip("the mocks need ptys and pipes")
    with ExitStack() as stack:
        yield lambda interface: stack.enter_context(closing(DRIVERS[interface](monkeypatch)))


@pytest.fixture
def connect():
    """Opens a link named "wire", whose clock stands at 7 s."""
    links = []

    def connect(**config):
        links.append(open_link("wire", LinkConfig.model_validate(config), lambda: 7.0))
        return links[-1]

    yield connect
    for link in links:
        link.close()


@pytest.fixture
def serve():
    """Runs a function for each connection to a free port of 127.0.0.1, and returns the port."""
    acceptors, connections = {}, []

    def talk(handler, connection):
        with suppress(OSError):
            handler(connection)

    def accept(listener, handler):
        with suppress(OSError):
            while True:
                connection, _ = listener.accept()
                connections.append(connection)
                threading.Thread(target=talk, args=(handler, connection), daemon=True).start()

    def serve(handler):
        listener = socket.create_server(("127.0.0.1", 0))
        acceptors[listener] = threading.Thread(target=accept, args=(listener, handler), daemon=True)
        acceptors[listener].start()
        return listener.getsockname()[1]

    def hang_up(each):
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
        each.close()

    yield serve
    # The listeners first: until its thread ends, each may accept one more connection.
    for listener, thread in acceptors.items():
        hang_up(listener)
        thread.join(5)
    for connection in connections:
        hang_up(connection)


@pytest.fixture
def closed_port():
    """Bound, so that nothing else takes it, but not listening."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]
