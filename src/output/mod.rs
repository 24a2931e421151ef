//! Results as programs and people read them. They are written here, and never read back.

mod alert;
mod backtest_json;
mod backtest_text;
mod chart;
mod effects;
mod explanation;
mod html;
mod lines;
mod links;
mod messages;
pub(crate) mod page;
mod report;
mod slack;
mod summary;
mod table;
mod wording;

pub(crate) use alert::{alert_line, describe};
pub(crate) use effects::describe_effects;
pub(crate) use explanation::Explanation;
#[cfg(feature = "nats")]
pub(crate) use lines::Head;
pub(crate) use lines::Lines;
pub(crate) use links::{Links, incident_path, key_path};
pub(crate) use messages::{MessageList, kind_and_line};
pub(crate) use slack::Story;
pub(crate) use summary::{culprits, summary};
pub(crate) use wording::{LONGEST_NAME, key_name, moment_of, tame};
