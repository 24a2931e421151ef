//! What is known of a line from outside its own text: its file's path, and its wrapper.

use serde::{Deserialize, Serialize};

use super::log_path::LogPath;
use super::names::{FieldId, Names};

/// The fields that a path or a wrapper can give.
pub(crate) const OUTER_FIELDS: [&str; 8] =
    ["file", "namespace", "pod", "workload", "container", "stream", "time", "@timestamp"];

/// What a wrapper says of the line inside it. Each part is empty if it says nothing of that.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Envelope {
    pub time: Vec<u8>,
    /// `stdout` or `stderr`.
    pub stream: Vec<u8>,
    pub pod: Vec<u8>,
    pub container: Vec<u8>,
}

impl Envelope {
    pub(super) fn is_empty(&self) -> bool {
        self.time.is_empty() && self.container.is_empty()
    }

    pub(super) fn clear(&mut self) {
        for part in [&mut self.time, &mut self.stream, &mut self.pod, &mut self.container] {
            part.clear();
        }
    }

    /// The same for all lines of one writer, and seldom for those of two.
    pub(super) fn writer(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        [&self.stream, &self.pod, &self.container].into_iter().for_each(|part| hasher.update(part));
        hasher.finalize()
    }
}

/// The surroundings of the current line.
#[derive(Debug, Default)]
pub(super) struct Outer {
    /// Only fields that the settings name are given to lines, so that others cost nothing.
    pub wanted: Vec<(FieldId, &'static str)>,
    pub path: LogPath,
    pub envelope: Envelope,
}

impl Outer {
    pub(super) fn new(mentioned: &[String], names: &mut Names) -> Self {
        let wanted = OUTER_FIELDS.into_iter().filter(|name| mentioned.iter().any(|it| it == name));
        Self { wanted: wanted.map(|name| (names.declare(name), name)).collect(), ..Self::default() }
    }

    /// The text of one of the `OUTER_FIELDS`; empty if it is not known.
    pub(super) fn text(&self, name: &str) -> &[u8] {
        let Self { path, envelope, .. } = self;
        let pod = if envelope.pod.is_empty() { path.pod.as_bytes() } else { &envelope.pod };
        match name {
            "file" => path.file.as_bytes(),
            "namespace" => path.namespace.as_bytes(),
            "pod" => pod,
            "workload" => super::log_path::workload(pod),
            "container" if envelope.container.is_empty() => path.container.as_bytes(),
            "container" => &envelope.container,
            "stream" => &envelope.stream,
            _ => &envelope.time,
        }
    }
}
