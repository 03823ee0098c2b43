import subprocess
from contextlib import AsyncExitStack

import pytest

from tests.harness.fabric import loopback
from tests.harness.gateway import eventually
from tests.harness.namespace import listens
from tests.harness.rack import needs_bmv2
from tests.offload import rig
from wiresift.offload.switch.server import running_switch


@pytest.fixture(params=["builtin", pytest.param("bmv2", marks=needs_bmv2)])
async def start_switch(request):
    """Starts a switch with these settings of the topology, and returns them all."""
    async with AsyncExitStack() as stack:

        async def start(**settings):
            topology = rig.topology(p4runtime=loopback(), data=loopback(), **settings)
            switch = topology.switch("s1")
            if request.param == "builtin":
                await stack.enter_async_context(running_switch(topology, "s1"))
                return switch
            command = ["simple_switch_grpc", "--no-p4", "--device-id", "1", "--"]
            command += ("--grpc-server-addr", switch.p4runtime)
            if tls := switch.tls:
                command += ("--grpc-server-ssl", "--grpc-server-with-client-auth")
                command += ("--grpc-server-cacert", tls.ca, "--grpc-server-key", tls.switch_key)
                command += ("--grpc-server-cert", tls.switch_certificate)
            process = stack.enter_context(subprocess.Popen(command))  # noqa: ASYNC220
            stack.callback(process.kill)
            eventually(lambda: listens(switch.p4runtime))
            return switch

        yield start
