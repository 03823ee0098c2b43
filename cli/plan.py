"""`wiresift plan`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wiresift.cli.failure import fail

if TYPE_CHECKING:
    from wiresift.offload.routing.network import Network
    from wiresift.offload.sizing.estimate import Estimate
    from wiresift.offload.topology import Topology


def plan(
    topology: Annotated[Path, typer.Argument(metavar="TOPOLOGY", help="The topology file.")],
    filters: Annotated[
        Path, typer.Argument(metavar="FILTERS", help="Lines such as 'edge1, edge2: price > 50'.")
    ],
    origin: Annotated[
        list[str] | None,
        typer.Option(metavar="HOST", help="Repeat it for each. Default: hosts with no filter."),
    ] = None,
    feed: Annotated[
        Path | None, typer.Option(metavar="FILE", help="JSON lines, to measure traffic with.")
    ] = None,
    alpha: Annotated[
        float | None, typer.Option(min=0, max=1e18, help="In place of the topology's.")
    ] = None,
    draw: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw it as SVG.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show what one topic's filters would cost each switch and link, under every policy."""
    from wiresift.cli.json_lines import read_json_lines
    from wiresift.filters.diagram import TooLarge
    from wiresift.filters.text_file import TextFileError
    from wiresift.offload.control.wiring import MAX_ORIGINS
    from wiresift.offload.routing.network import Network, Outage
    from wiresift.offload.routing.policy import FOR_ANY_GRAPH, FOR_FAT_TREES, Routing, settled
    from wiresift.offload.sizing.estimate import Estimator
    from wiresift.offload.sizing.filter_file import read_filters
    from wiresift.offload.sizing.picture import as_svg
    from wiresift.offload.topology import TopologyError, load_topology

    try:
        fabric = load_topology(topology)
        wanted = read_filters(filters, fabric)
        values = [value for value, _ in read_json_lines(feed)] if feed else []
        subscribers = sorted(set[str]().union(*wanted.values()))
        network = Network.around(fabric, subscribers[0])
        idle = sorted(network.hosts.keys() - subscribers)
        origins = list(dict.fromkeys(origin or idle or subscribers))[:MAX_ORIGINS]
        for host in *origins, *subscribers:
            if fabric.host(host) and host not in network.hosts:
                fail(f"no links lead from {subscribers[0]} to {host}: plan one fabric at a time")
        chosen = settled(network, fabric.routing.policy)
        alpha = fabric.routing.alpha if alpha is None else alpha
        policies = FOR_ANY_GRAPH if network.flat_link else FOR_FAT_TREES + FOR_ANY_GRAPH
        routings = [Routing(network, origins, each, alpha, Outage()) for each in policies]
        estimates = dict(zip(policies, Estimator(wanted).estimate(routings, values), strict=True))
        if draw:
            draw.write_text(as_svg(network, estimates[chosen].flows), "utf-8")
    except (TopologyError, TextFileError) as error:
        fail(error)
    except TooLarge:
        fail("the filters are too many or too complex for any switch's tables")
    except OSError as error:
        fail(f"cannot write {draw}: {error.strerror}")
    report = {
        "origins": origins,
        "policy": chosen,
        "alpha": alpha,
        "records": "feed" if feed else "made up",
        "policies": {name: _facts(fabric, network, each) for name, each in estimates.items()},
    }
    if as_json:
        typer.echo(json.dumps(report, indent=2))
    else:
        _show(network, report)


def _facts(topology: "Topology", network: "Network", estimate: "Estimate") -> dict[str, Any]:
    from wiresift.offload.control.routes import overfull
    from wiresift.offload.program import shipped_program
    from wiresift.offload.tables import GROUPS

    ends = {port: host for host, port in network.hosts.items()}
    switches = {
        name: {
            "entries": used.total() - used[GROUPS],
            "multicast_groups": used[GROUPS],
            "tables": dict(sorted((+used).items())),
            "full": overfull(used, shipped_program().capacities(topology.switches[name])),
        }
        for name, used in estimate.entries.items()
    }
    links = {
        str(port): {"to": ends.get(port) or network.far[port].switch, **flow._asdict()}
        for port, flow in sorted(estimate.flows.items())
    }
    return {"switches": switches, "links": links}


def _show(network: "Network", report: Mapping[str, Any]) -> None:
    from wiresift.cli.terminal import print_columns
    from wiresift.offload.sizing.picture import as_text

    policies = report["policies"]
    plans = policies.values()
    titles = [name + "*" * (name == report["policy"]) for name in policies]
    typer.echo("\n".join(as_text(network)))
    typer.echo(f"\nOrigins: {', '.join(report['origins'])}. * marks the topology's policy.")

    def cost(switch: Mapping[str, Any]) -> str:
        full = f" ({switch['full']} is full)" if switch["full"] else ""
        return f"{switch['entries']:,} / {switch['multicast_groups']:,}{full}"

    typer.echo("\nEntries / multicast groups")
    rows = [(name, *(cost(each["switches"][name]) for each in plans)) for name in network.switches]
    print_columns([("SWITCH", *titles), *rows])

    def traffic(*links: Mapping[str, Any]) -> str:
        extra, carried = (sum(link[key] for link in links) for key in ("extra", "carried"))
        return f"{extra:.1%} / {carried:.1%}"

    source = (
        "the feed" if report["records"] == "feed" else "made-up records (--feed gives real ones)"
    )
    typer.echo(f"\nExtra / all traffic, as shares of {source}")
    ends = {port: link["to"] for each in plans for port, link in each["links"].items()}
    rows = [
        (
            f"{port} ─▶ {to}",
            *(traffic(p["links"][port]) if port in p["links"] else "-" for p in plans),
        )
        for port, to in sorted(ends.items())
    ]
    total = "All links", *(traffic(*each["links"].values()) for each in plans)
    print_columns([("LINK", *titles), *rows, total])
