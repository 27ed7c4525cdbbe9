"""The core's log, as a node's process passes it on."""

import logging
from unittest.mock import Mock, call

from bilevel_cav.ros.main import _forward_core_log


def test_state_transitions_become_debug_messages_and_warnings_stay_warnings(monkeypatch, caplog):
    caplog.set_level(logging.WARNING, "bilevel_cav")  # and restores the level afterwards
    monkeypatch.setattr(logging.getLogger("bilevel_cav"), "handlers", [])
    node_logger = Mock()
    _forward_core_log(node_logger)
    logging.getLogger("bilevel_cav.onboard").info("%s is reserved", "cav1")
    logging.getLogger("bilevel_cav.model").warning("a file is not UTF-8")
    expected = [call.debug("cav1 is reserved"), call.warning("a file is not UTF-8")]
    assert node_logger.mock_calls == expected
