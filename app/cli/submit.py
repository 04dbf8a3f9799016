"""`submit`: clear a case on a running service."""

from argparse import Namespace

from app.cli.arguments import given_options
from app.cli.conversion import given_conversion, table_names
from app.cli.paths import case_source, refuse
from app.cli.progress import ProgressDisplay
from app.cli.summary import check_destination, deliver
from app.cli.terminal import Terminal
from gridclear.client import Clearing, Client, ServiceError
from gridclear.result import Result


def submit(arguments: Namespace) -> None:
    if arguments.output and arguments.no_wait:
        raise refuse("--no-wait", "returns before there is a result, so it cannot go with --output")
    check_destination(arguments.output, arguments.case, *table_names(arguments))
    with Client(arguments.url) as client:
        clearing = client.submit(
            case_source(arguments.case),
            callback_url=arguments.callback_url,
            after=arguments.after,
            after_period=arguments.after_period,
            day_ahead=arguments.day_ahead,
            idempotency_key=arguments.idempotency_key,
            **given_conversion(arguments),
            **given_options(arguments),
        )
        if arguments.no_wait:
            Terminal().line(clearing.id)
            return
        if not arguments.quiet:
            Terminal(stderr=True).line(f"Clearing {clearing.id}, shown at {client.url}/#{clearing.id}")
        try:
            result = follow(client, clearing, quiet=arguments.quiet)
        except (KeyboardInterrupt, ServiceError) as error:
            if isinstance(error, KeyboardInterrupt) or error.code == "unreachable":
                error.add_note(f"The service keeps the clearing: {client.url}/v1/clearings/{clearing.id}")
            raise
    deliver(result, arguments.output, quiet=arguments.quiet)


def follow(client: Client, clearing: Clearing, *, quiet: bool = False) -> Result:
    """Show a clearing's progress until it ends, and fetch its result."""
    with ProgressDisplay(quiet=quiet) as display:
        client.wait(clearing.id, lambda state: _show(display, state))
    return client.result(clearing.id)


def _show(display: ProgressDisplay, clearing: Clearing) -> None:
    if clearing.status == "queued":
        display.show("queued", f"position {clearing.queue_position}" if clearing.queue_position else "")
    elif clearing.status == "running" and clearing.progress:
        display(clearing.progress)
    elif clearing.status == "running":
        display.show("starting")
