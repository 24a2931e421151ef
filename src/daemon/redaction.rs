//! Redacts a checkpoint that an older release, or a daemon with other rules, has saved.

use std::io;

use crate::intake::SavedIntake;
use crate::io::redact_saved_alerts;
use crate::parse::Redactor;
use crate::state::{self, Archive, Checkpoint};

/// Does nothing if the `checkpoint`, which was loaded from `archive`, was saved under the same rules.
pub(super) fn redact_checkpoint(
    checkpoint: &mut Checkpoint,
    archive: &mut Archive,
    redactor: &Redactor,
) -> io::Result<()> {
    if !checkpoint.engine.set_redaction_rules(redactor) {
        return Ok(());
    }
    let mut intake: SavedIntake = state::decode(&checkpoint.intake, "state of the input")?;
    let has_secret_columns = intake.has_secret_columns(redactor);
    let redactor =
        &if has_secret_columns { redactor.with_hidden_samples() } else { redactor.clone() };
    checkpoint.engine.apply_new_redaction(redactor);
    intake.apply_new_redaction(redactor);
    checkpoint.intake = state::encode(&intake);
    // The section is empty if it was lost to damage.
    if !checkpoint.pager.is_empty() {
        checkpoint.pager = redact_saved_alerts(&checkpoint.pager, redactor)?;
    }
    checkpoint.histories.values().for_each(|history| history.lock().apply_new_redaction(redactor));
    // An old part would otherwise keep its unredacted text for as long as half of it is in use.
    archive.request_full_rewrite();
    Ok(())
}
