//! Redacts the alerts in a checkpoint that was saved under other rules.

use std::io;
use std::sync::Arc;

use super::Saved;
use super::outbox::Outbox;
use crate::parse::Redactor;
use crate::state;

/// `saved` is what [`super::Pager::save`] returned.
pub(crate) fn redact_saved_alerts(saved: &[u8], redactor: &Redactor) -> io::Result<Vec<u8>> {
    let mut saved: Saved = state::decode(saved, "queue of alerts")?;
    let mut alerts: Vec<_> = saved.triage.alerts_mut().collect();
    for outbox in saved.outboxes.values_mut() {
        match outbox {
            Outbox::Alertmanager(board) => alerts.extend(board.alerts_mut()),
            Outbox::Webhook(queue) => alerts.extend(queue.alerts_mut()),
            Outbox::Slack(chat) => alerts.extend(chat.alerts_mut()),
        }
    }
    for alert in alerts {
        Arc::make_mut(alert).apply_new_redaction(redactor);
    }
    Ok(state::encode(&saved))
}
