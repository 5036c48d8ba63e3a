import asyncio
import shutil

import pytest

from monitor.serve.credentials import make_certificate

asyncua = pytest.importorskip("asyncua")
ua = asyncua.ua


async def status_becomes(node, name):
    async with asyncio.timeout(20):
        while (await node.read_data_value(raise_on_bad_status=False)).StatusCode.name != name:
            await asyncio.sleep(0.05)


def test_a_client_reads_damage_units_and_status_codes_and_cannot_write(plant):
    address = plant.serve("opcua")

    async def session():
        async with asyncua.Client(address, timeout=20) as client:
            damage = await client.nodes.objects.get_child(["2:TG1", "2:g1", "2:damage"])
            assert damage == client.get_node("ns=2;s=g1.damage")
            with pytest.raises(ua.UaStatusCodeError):
                await damage.write_value(0.0)
            with pytest.raises(ua.UaStatusCodeError):
                await client.nodes.objects.add_variable(2, "mine", 1.0)
            assert await damage.read_value() == pytest.approx(plant.damage)
            assert await client.get_node(ua.NodeId(f"{plant.awkward}.damage", 2)).read_value() == 0
            units = await client.get_node("ns=2;s=g1.amplitude_mpa").get_child("0:EngineeringUnits")
            assert (await units.read_value()).DisplayName.Text == "MPa"

            unchanged = client.get_node("ns=2;s=g1.quality")
            before = await unchanged.read_data_value()
            plant.advance()
            async with asyncio.timeout(20):
                while (after := await unchanged.read_data_value()).ServerTimestamp <= before.ServerTimestamp:
                    await asyncio.sleep(0.05)
            assert (after.Value, after.SourceTimestamp) == (before.Value, before.SourceTimestamp)

            plant.advance(stale=True)
            await status_becomes(damage, "Uncertain")
            plant.advance(age_s=60)
            await status_becomes(damage, "BadOutOfService")
            plant.advance()
            await status_becomes(damage, "Good")
            plant.break_sensor("g1")
            await status_becomes(damage, "BadSensorFailure")
            assert await client.get_node("ns=2;s=g1.reason").read_value() == "flat line"

        admin = asyncua.Client(address, timeout=20)
        admin.set_user("admin")
        admin.set_password("any")
        with pytest.raises(ua.UaStatusCodeError):
            await admin.connect()

    asyncio.run(session())


@pytest.mark.slow
def test_only_a_client_with_a_listed_certificate_is_served(plant, tmp_path):
    certificate, key = make_certificate(tmp_path / "server")
    known, stranger = make_certificate(tmp_path / "known"), make_certificate(tmp_path / "stranger")
    (tmp_path / "clients").mkdir()
    shutil.copy(known[0], tmp_path / "clients")
    address = plant.serve(
        "opcua", certificate=certificate, private_key=key, opcua_clients=tmp_path / "clients"
    )

    async def client_with(own_certificate, own_key):
        client = asyncua.Client(address, timeout=20)
        policy = asyncua.crypto.security_policies.SecurityPolicyBasic256Sha256
        await client.set_security(policy, own_certificate, own_key)
        return client

    async def session():
        async with await client_with(*known) as client:
            assert await client.get_node("ns=2;s=g1.damage").read_value() == pytest.approx(plant.damage)
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await (await client_with(*stranger)).connect()
        with pytest.raises(ua.UaError):
            await asyncua.Client(address, timeout=20).connect()

        # The open channel that discovery needs serves nothing else.
        discoverer = asyncua.Client(address, timeout=20)
        await discoverer.connect_sessionless()
        assert len(await discoverer.get_endpoints()) == 3
        await discoverer.uaclient.create_session(ua.CreateSessionParameters(RequestedSessionTimeout=9000))
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await discoverer.get_node("ns=2;s=g1.damage").read_value()
        await discoverer.disconnect_sessionless()

    asyncio.run(session())
