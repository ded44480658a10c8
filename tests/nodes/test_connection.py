"""Logging in to a node, and all that a server can do wrong."""

import socket
import threading
import time
from contextlib import ExitStack, closing, suppress

import paramiko
import pytest

from examples.netconf_server import USER, Login, NetconfServer, SshServer
from perone import PeroneError
from perone.follower.targets.netconf import relations_xml
from perone.follower.targets.netconf.connection import (
    NetconfConnection,
    NotWrittenError,
    read_node_relations,
)
from tests.nodes.lab import access_by, hanging, ill

OFFSETS = {("Hill-1", "Hill-2"): 2, ("Hill-2", "Hill-1"): None, ("Hill-2", "Dale-7"): -3}
BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"
ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))


@pytest.fixture
def login(tmp_path):
    return Login(tmp_path)


@pytest.fixture
def server(login):
    with NetconfServer(login, OFFSETS) as made:
        login.list([made])
        yield made


def failure(access):
    with pytest.raises(PeroneError) as caught:
        read_node_relations(access, print)
    return str(caught.value)


@pytest.mark.slow
def test_nodes_that_share_a_server_are_read_over_one_connection(login):
    offsets, said, hellos = OFFSETS | {("Dale-7", "Far-1"): 0, ("Dale-7", "Hill-2"): 3}, [], []
    with NetconfServer(login, offsets) as server:
        login.list([server])
        server.set({("Hill-1", "Hill-2"): None}, isMLBAllowed="false")
        server.set({("Dale-7", "Hill-1"): 0}, adjacentNRCellRef="SubNetwork=1,ExternalNRCellCU=9")
        with ill(server, lambda data: hellos.append(b"hello" in data) or data):
            found = read_node_relations(
                access_by(login, PERONE_NETCONF_PASSWORD=login.password), said.append
            )
    assert sum(hellos) == 1
    assert {(r.source, r.target): (r.offset_db, r.locked) for r in found} == {
        ("Hill-1", "Hill-2"): (2, True),
        ("Hill-2", "Hill-1"): (0, False),
        ("Hill-2", "Dale-7"): (-3, False),
        ("Dale-7", "Hill-2"): (3, False),
    }
    assert "whose target is outside the network" in said[0]
    assert "node 'Dale'" in said[0]


@pytest.mark.parametrize("datastore", ["candidate", "running"])
@pytest.mark.slow
def test_an_edit_creates_nothing_and_is_all_or_none(login, datastore, monkeypatch):
    with NetconfServer(login, OFFSETS, datastore) as server:
        login.list([server])
        access, before = access_by(login), server.offsets()
        with closing(NetconfConnection(access.servers[0], access)) as connection:
            read = connection.read()
            changes = {each.path: (each.offset_db, 5) for each in read.relations}
            server.set({("Hill-2", "Dale-7"): None}, "delete")
            with pytest.raises(NotWrittenError, match="has changed since it was read"):
                connection.write(changes, lambda: True)
            monkeypatch.setattr(connection, "_read", lambda _: read)  # As if it went just then.
            with pytest.raises(PeroneError, match="it refused"):
                connection.write(changes, lambda: True)
        del before["Hill-2", "Dale-7"]
        assert server.offsets() == before


@pytest.mark.slow
def test_users_text_stays_text_in_a_request(login):
    odd = "A&B <x/> é-1"
    with NetconfServer(login, {(odd, "Hill-1"): 0}) as server:
        login.list([server])
        access = access_by(login)
        with closing(NetconfConnection(access.servers[0], access)) as connection:
            connection.write({connection.read().relations[0].path: (0, -2)}, lambda: True)
        assert server.offsets() == {(odd, "Hill-1"): -2}


@pytest.mark.slow
def test_an_unknown_or_changed_host_key_is_refused_before_any_credential_is_sent(
    login, server, monkeypatch, tmp_path
):
    (tmp_path / ".ssh").mkdir()  # The user's own file has the right key, but was not asked for.
    (tmp_path / ".ssh/known_hosts").write_text(right := login.known_hosts.read_text())
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(paramiko.Transport, "auth_publickey", pytest.fail)
    login.known_hosts.write_text(right.replace("]:", "]:1"))
    assert "node 'Hill': its host key is unknown" in failure(access_by(login))
    for other in paramiko.ECDSAKey.generate(), paramiko.ECDSAKey.generate(bits=384):
        login.known_hosts.write_text(f"{right.split()[0]} {other.get_name()} {other.get_base64()}")
        assert "node 'Hill': its host key has changed" in failure(access_by(login))


@pytest.mark.slow
def test_a_hashed_file_of_known_hosts_with_markers_and_remarks_is_read(login, server):
    host, key = login.known_hosts.read_text().split(" ", 1)
    hashed = paramiko.HostKeys.hash_host(host)
    login.known_hosts.write_text(f"# ours\n@cert-authority *.example {key}\n{hashed} {key}")
    assert len(read_node_relations(access_by(login), print)) == 2
    login.known_hosts.write_text(f"@revoked * {key}{hashed} {key}")
    assert "host key" in failure(access_by(login))


@pytest.mark.slow
def test_a_wrong_password_is_named_but_not_shown(login, server, caplog):
    caplog.set_level("DEBUG")
    access = access_by(login, PERONE_NETCONF_PASSWORD="hush-hush")
    text = failure(access)
    assert "node 'Hill': it refused the user or the credentials" in text
    assert "hush" not in text + caplog.text + repr(access)
    with pytest.raises(PeroneError, match="PERONE_NETCONF_KEY is not the path") as caught:
        access_by(login, PERONE_NETCONF_KEY="hush-hush")
    assert "hush" not in str(caught.value)


@pytest.mark.slow
def test_a_server_that_hangs_has_its_time_and_no_more(login, server):
    with hanging(server, b"get-config"):
        assert "node 'Hill': it did not answer within 0.5 s" in failure(access_by(login, 0.5))


@pytest.mark.slow
def test_a_server_that_is_slow_to_take_the_hello_is_read(login, server, monkeypatch):
    pass_on, waits = server._pass_on, [0.5]

    def slowly(*words):
        time.sleep(waits.pop() if waits else 0)
        return pass_on(*words)

    monkeypatch.setattr(server, "_pass_on", slowly)
    assert len(read_node_relations(access_by(login), print)) == 2


@pytest.mark.slow
def test_a_node_that_its_server_lacks_is_named(login, server):
    server.nodes = ["Hill", "Hil"]
    login.list([server])
    assert failure(access_by(login)) == (
        "node 'Hil': its server has no such ManagedElement in the model of TS 28.541"
    )


class Scripted(SshServer):
    """It says hello, and answers every request with one text, in which {id} is the request's."""

    nodes = ("Hill",)

    def __init__(self, login, reply):
        super().__init__(login)
        self._reply = reply
        login.list([self])

    def serve(self, channel):
        can = (
            "<capabilities><capability>urn:ietf:params:netconf:base:1.0</capability></capabilities>"
        )
        with suppress(OSError):
            channel.sendall(f'<hello xmlns="{BASE}">{can}<session-id>1</session-id></hello>]]>]]>')
            while data := channel.recv(2**16).decode():
                if id := data.partition('message-id="')[2].partition('"')[0]:
                    channel.sendall(self._reply.replace("{id}", id) + "]]>]]>")


def reply(data):
    return f'<rpc-reply xmlns="{BASE}" message-id="{{id}}"><data>{data}</data></rpc-reply>'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (reply('<interfaces xmlns="urn:example"/>'), "no such ManagedElement in the model"),
        (f'<!DOCTYPE r [<!ENTITY e0 "ha">{ENTITIES}]>{reply("&e9;")}', "entit"),
        (f'<!DOCTYPE r [<!ENTITY e0 "ha">]>{reply("&e0;")}', "entit"),
        (reply("<open>"), "its reply is not XML"),
    ],
)
@pytest.mark.slow
def test_a_reply_that_cannot_be_used_names_the_node_and_the_cause(login, text, cause):
    with Scripted(login, text):
        message = failure(access_by(login, 5))
    assert message.startswith("node 'Hill': ")
    assert cause in message


@pytest.mark.slow
def test_what_is_no_netconf_server_is_named(login):
    def greet(listener):
        with listener.accept()[0] as line:
            line.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

    with ExitStack() as stack:
        stack.enter_context(Scripted(login, ""))
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        place = type("Place", (), {"nodes": ["Hill"], "port": listener.getsockname()[1]})
        login.list([place])
        threading.Thread(target=greet, args=[listener], daemon=True).start()
        assert "node 'Hill': it is not a NETCONF server over SSH" in failure(access_by(login, 5))
    assert "node 'Hill': it cannot be reached" in failure(access_by(login, 5))


def test_an_offset_that_the_standard_lacks_is_refused():
    filled = relations_xml.offsets_edit({("Hill", "1", "1", "9"): 7})
    found = relations_xml.parse_configuration(
        relations_xml.etree.tostring(filled).decode(), ["Hill"]
    )
    assert "has the offset '7', which is not in Q-OffsetRange" in found.node_errors["Hill"]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("node,host,password\nHill,127.0.0.1,x\n", "column of passwords"),
        ("node,port\nHill,830\n", "column for host"),
        ("node,host,port\nHill,127.0.0.1,99999\n", "'99999' is not a port"),
        ("node,host,port\nHill,127.0.0.1,1\nHill,127.0.0.1,2\n", "given two addresses"),
    ],
)
def test_a_bad_table_of_nodes_is_refused(login, table, cause):
    login.list([])
    login.nodes.write_text(table)
    with pytest.raises(PeroneError, match=cause):
        access_by(login)


def test_a_table_of_nodes_from_a_spreadsheet_reads_like_a_clean_one(login):
    login.list([])
    login.nodes.write_text("Port;Node;Host\r\n830.0;007;127.0.0.1\r\n;Dale;127.0.0.1\r\n", "utf-16")
    (server,) = (access := access_by(login)).servers
    assert (server.port, server.nodes, access.user) == (830, ("007", "Dale"), USER)
