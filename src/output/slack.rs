//! An incident as messages for Slack's incoming webhooks.
//!
//! Text from the input stands only in `plain_text` objects, in which Slack neither formats, links nor
//! mentions, and in `text`, which a notification shows in place of the blocks. Other chat servers show
//! `text` alone, so that says enough, and is escaped for them too.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::html::excerpt;
use super::wording::{key_list, time_between};
use super::{Links, culprits, summary};
use crate::detect::{Alert, Ending, Severity};

/// The keys that a message names.
const MOST_KEYS: usize = 10;
/// Slack refuses a text object of over 3,000 characters.
const LONGEST_TEXT: usize = 2900;

/// What the messages say of an incident.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Story {
    first: Arc<Alert>,
    severity: Option<Severity>,
    /// The first few, and how many there are.
    keys: Vec<String>,
    key_count: usize,
    endings: BTreeSet<Ending>,
    last_end: Option<Arc<Alert>>,
}

impl Story {
    pub(crate) fn new(first: Arc<Alert>) -> Self {
        let (severity, keys, key_count, endings, last_end) = Default::default();
        Self { first, severity, keys, key_count, endings, last_end }
    }

    /// The only alert whose text the messages quote.
    pub(crate) fn first_alert_mut(&mut self) -> &mut Arc<Alert> {
        &mut self.first
    }

    /// Takes in any alert of the incident, the first too.
    pub(crate) fn add(&mut self, alert: &Arc<Alert>) {
        if alert.is_firing() {
            self.severity = self.severity.max(alert.severity);
            self.keys.extend(alert.key.clone().filter(|_| self.key_count < MOST_KEYS));
            self.key_count += 1;
        } else {
            self.endings.extend(alert.ending);
            self.last_end = Some(Arc::clone(alert));
        }
    }

    /// `sender` tells this daemon from others.
    pub(crate) fn start_message(&self, sender: &str, links: Option<&Links>) -> String {
        let status = match self.severity {
            Some(Severity::Critical) => ":red_circle: *Critical*",
            _ => ":large_orange_circle: *Warning*",
        };
        let culprits = culprits(&self.first).collect::<Vec<_>>().join(", ");
        let culprits = (!culprits.is_empty()).then(|| format!("Culprits: {culprits}"));
        let sample = self.first.sample.as_deref().map(excerpt);
        self.message(status, [culprits, sample], sender, links)
    }

    pub(crate) fn end_message(&self, sender: &str, links: Option<&Links>) -> String {
        let length = self.last_end.as_ref().and_then(|end| time_between(&self.first, end));
        let length = length.map(|length| format!(" after {length}")).unwrap_or_default();
        let endings = self.endings.iter().map(|it| it.name()).collect::<Vec<_>>().join(", ");
        let status = format!(":white_check_mark: *Resolved*{length} ({endings})");
        self.message(&status, [None, None], sender, links)
    }

    fn message(
        &self,
        status: &str,
        details: [Option<String>; 2],
        sender: &str,
        links: Option<&Links>,
    ) -> String {
        let name = format!("incident {}", self.first.incident_number());
        let name = match links {
            Some(links) => format!("<{}|{name}>", links.of(&self.first)),
            None => name,
        };
        let mut subject = summary(&self.first).unwrap_or_else(|| "unusual records".to_owned());
        if !self.keys.is_empty() {
            let keys = key_list(self.keys.iter().map(String::as_str), self.key_count);
            subject = format!("{keys}: {subject}");
        }
        let title = format!("{status} · {name}");
        let time = self.first.time.as_ref().map(|time| format!(" · since {}", excerpt(&time.text)));
        let notes = details.into_iter().flatten().filter(|note| !note.trim().is_empty());
        let notes = notes.chain([format!("oddwatch {sender}{}", time.unwrap_or_default())]);
        let mut blocks = vec![
            json!({ "type": "section", "text": { "type": "mrkdwn", "text": title, "verbatim": true } }),
            json!({ "type": "section", "text": plain(&subject) }),
        ];
        blocks.extend(notes.map(|note| json!({ "type": "context", "elements": [plain(&note)] })));
        let text = format!("{title}\n{}", escaped(&subject));
        json!({ "text": text, "blocks": blocks, "unfurl_links": false }).to_string()
    }
}

fn plain(text: &str) -> Value {
    json!({ "type": "plain_text", "text": escaped(text), "emoji": false })
}

/// Slack's three entities, and a space of no width in whatever could start a mention or a link.
fn escaped(text: &str) -> String {
    let (mut safe, mut before) = (String::new(), ' ');
    for character in text.chars() {
        if safe.len() > LONGEST_TEXT {
            return safe + "…";
        } else if matches!((before, character), ('@', _) | (':', '/') | (']', '('))
            || character == '.'
                && safe
                    .as_bytes()
                    .last_chunk()
                    .is_some_and(|it: &[u8; 3]| it.eq_ignore_ascii_case(b"www"))
        {
            safe.push('\u{200b}');
        }
        match character {
            '&' => safe.push_str("&amp;"),
            '<' => safe.push_str("&lt;"),
            '>' => safe.push_str("&gt;"),
            _ => safe.push(character),
        }
        before = character;
    }
    safe
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn input_can_neither_mention_nor_link_nor_outgrow_a_block() {
        let safe = escaped("<!here> @channel <http://a|b> [c](d) WWW.e.org & took.mean");
        assert_eq!(
            safe.replace('\u{200b}', "_"),
            "&lt;!here&gt; @_channel &lt;http:_//a|b&gt; [c]_(d) WWW_.e.org &amp; took.mean"
        );
        assert!(escaped(&"&".repeat(5000)).chars().count() <= 3000);
    }
}
