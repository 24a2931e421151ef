//! Verdicts and alerts as lines of JSON. A score line is written for every record, so it is put
//! together by hand, and only its strings and reasons go through an encoder.

use serde::Serialize;

use super::Links;
use super::alert::{AlertJson, ReasonJson};
use crate::detect::{Alert, Transition, Verdict};
use crate::parse::{Schema, Values};

/// Whole lines, each with what a destination may need to know of it.
#[derive(Default)]
pub(crate) struct Lines {
    text: Vec<u8>,
    /// Each line's head, and where it ends in `text`.
    heads: Vec<(Head, usize)>,
}

/// The fields of a line whose length is not the input's doing.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(feature = "nats"), expect(dead_code, reason = "only NATS looks at single lines"))]
pub(crate) struct Head {
    pub seq: u64,
    /// `None` for a score line.
    pub alert: Option<Transition>,
    score: Option<f64>,
    outlier: bool,
    generation: u64,
}

impl Lines {
    pub(crate) fn clear(&mut self) {
        self.text.clear();
        self.heads.clear();
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.text
    }

    /// Each line, without its newline.
    #[cfg(feature = "nats")]
    pub(crate) fn iter(&self) -> impl Iterator<Item = (Head, &[u8])> {
        let mut start = 0;
        self.heads.iter().map(move |&(head, end)| {
            (head, &self.text[std::mem::replace(&mut start, end)..end - 1])
        })
    }

    pub(crate) fn push_score(&mut self, verdict: &Verdict<'_>) {
        let Verdict { seq, score, outlier, generation, schema, ref record, why, .. } = *verdict;
        let head = Head { seq, alert: None, score, outlier, generation };
        let mut line = Line(&mut self.text);
        line.raw("{\"seq\":").integer(seq);
        if let Some(time) = record.time {
            line.raw(",\"time\":").json(time.text);
        }
        if let Some(key) = record.key {
            line.raw(",\"key\":").json(key);
        }
        line.score(&head);
        if !why.is_empty() {
            let why = verdict.report_reasons();
            line.raw(",\"why\":").json(why.iter().map(ReasonJson::from).collect::<Vec<_>>());
        }
        if outlier
            && *schema == Schema::Words
            && let Some(sample) = record.sample(verdict.redactor)
        {
            line.raw(",\"sample\":").json(sample);
        }
        if let Values::Dense(values) = record.values
            && values.iter().fold(false, |missing, value| missing | value.is_nan())
        {
            let missing = schema.names().iter().zip(values).filter(|(_, value)| value.is_nan());
            line.raw(",\"missing\":").json(missing.map(|(name, _)| name).collect::<Vec<_>>());
        }
        if let Some(kept) = record.kept {
            line.raw(",\"fields\":").raw(kept);
        }
        line.raw("}\n");
        self.heads.push((head, self.text.len()));
    }

    pub(crate) fn push_alert(&mut self, alert: &Alert, links: Option<&Links>) {
        Line(&mut self.text).json(AlertJson::linked(alert, links)).raw("\n");
        let Alert { seq, transition, score, .. } = *alert;
        let head = Head { seq, alert: Some(transition), score, outlier: false, generation: 0 };
        self.heads.push((head, self.text.len()));
    }
}

#[cfg(feature = "nats")]
impl Head {
    /// `score`, `firing` or `resolved`.
    pub(crate) fn kind(&self) -> &'static str {
        self.alert.map_or("score", super::alert::name_of)
    }

    /// A short line to stand in for one that its destination cannot take.
    pub(crate) fn truncated_line(&self) -> Vec<u8> {
        let mut text = Vec::new();
        let mut line = Line(&mut text);
        if self.alert.is_none() {
            line.raw("{\"seq\":").integer(self.seq).score(self);
        } else {
            line.raw("{\"alert\":").json(self.kind()).raw(",\"seq\":").integer(self.seq);
            if let Some(score) = self.score {
                line.raw(",\"score\":").json(score);
            }
        }
        line.raw(",\"truncated\":true}");
        text
    }
}

struct Line<'a>(&'a mut Vec<u8>);

impl Line<'_> {
    #[inline]
    fn raw(&mut self, json: &str) -> &mut Self {
        self.0.extend_from_slice(json.as_bytes());
        self
    }

    #[inline]
    fn integer(&mut self, number: u64) -> &mut Self {
        self.raw(itoa::Buffer::new().format(number))
    }

    fn json(&mut self, value: impl Serialize) -> &mut Self {
        serde_json::to_writer(&mut *self.0, &value).expect("a Vec takes any plain data");
        self
    }

    /// The fields `score`, `outlier` and `model`.
    #[inline]
    fn score(&mut self, head: &Head) {
        let Some(score) = head.score else {
            self.raw(",\"score\":null,\"outlier\":false");
            return;
        };
        self.raw(",\"score\":").raw(zmij::Buffer::new().format_finite(score));
        self.raw(if head.outlier { ",\"outlier\":true" } else { ",\"outlier\":false" });
        self.raw(",\"model\":").integer(head.generation);
    }
}
