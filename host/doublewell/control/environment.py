"""Starts and ends the environment's program."""

from dataclasses import asdict

from ..contract.environment import ENVIRONMENT, ENVIRONMENT_PROGRAM, NOTED
from ..contract.reactions import REACTION_STATUS
from ..contract.registers import Action
from ..model.environment import Environment
from ..settings.codes import float_code
from ..tuning.environment.program import Program
from .device import Device


def start_program(device: Device, program: Program) -> None:
    """In place of any other. It emits nothing until its ring is full."""
    words, environment = program.words, program.environment
    codes = _load(device, program.priming_words) | _notes(Environment()) | kept_on(program)
    codes |= {"environment_last_block": program.window.blocks - 1, "environment_report": 0}
    device.program = None
    device.apply({}, codes)
    device.wait(program.priming_time)
    device.link.write(_load(device, words) | _notes(environment))
    device.program = program
    device.log("settings", environment=asdict(environment))


def kept_on(program: Program) -> dict[str, int]:
    """The codes with which it outlasts an abort, with the ghost's controls at their start."""
    levels = program.levels(program.environment.coupling, program.environment.ghost_temperature)
    return {
        "environment_action": 1,
        "ghost_coupling": levels["coupling"],
        "ghost_noise": levels["ghost_noise"],
    }


def stop_program(device: Device) -> None:
    """An abort ends it, and would end the added bath too."""
    bath = device.link.read(REACTION_STATUS)["bath_on"]
    device.program = None
    device.apply({}, {"action": Action.ABORT_SEQUENCE, "bath_action": bath})
    device.log("settings", environment=None)


def running_program(device: Device) -> Program | None:
    """The one that runs, if this host loaded it. The device cannot tell its program."""
    if device.program and not device.environment_on:
        device.program = None
    return device.program


def replace_program(device: Device, program: Program) -> dict[str, int]:
    """For the running one, `retuned`. Returns the codes that put it in use."""
    codes = _load(device, program.words)
    device.program = program
    return codes


def _load(device: Device, words: list[int]) -> dict[str, int]:
    device.link.load(ENVIRONMENT_PROGRAM.base, words)
    return {"environment_bank": 1 - device.link.read(ENVIRONMENT)["environment_bank"]}


def _notes(environment: Environment) -> dict[str, int]:
    return {f"note_environment_{n}": float_code(getattr(environment, n) or 0.0) for n in NOTED}
