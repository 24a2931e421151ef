"""Groups messages with drain3, as it comes or with masks."""

from drain3 import TemplateMiner
from drain3.masking import MaskingInstruction
from drain3.template_miner_config import TemplateMinerConfig

# Its README masks addresses and integers, and its example configuration adds hex of several
# shapes. UUIDs are in neither, but anyone with these logs would mask them.
MASKS = {
    "UUID": r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}",
    "ID": r"[0-9a-f]{2,}(?::[0-9a-f]{2,}){3,}",
    "IP": r"\d{1,3}(?:\.\d{1,3}){3}",
    "HEX": r"0x[0-9A-Fa-f]+|[0-9a-f]{12,}",
    "NUM": r"[-+]?\d+",
}
SETUPS = {"drain3, defaults": {}, "drain3, masks": MASKS}


def group(messages: list[str], masks: dict[str, str]) -> list[int]:
    config = TemplateMinerConfig()
    config.masking_instructions = [
        MaskingInstruction(f"(?<![A-Za-z0-9])(?:{pattern})(?![A-Za-z0-9])", name)
        for name, pattern in masks.items()
    ]
    miner = TemplateMiner(config=config)
    return [miner.add_log_message(message)["cluster_id"] for message in messages]
