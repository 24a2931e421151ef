//! A partition's results, one line a message, in order and each once.
//!
//! Waiting for every message's answer is slow, but without that a leader change could lose one and
//! store the next. So lines go out in bursts, each tied by a [`Chain`] to the one before. The
//! server stores some front part of a burst and refuses the rest, and only the last line needs an
//! answer. When a burst fails, the subject's last message says where to go on. The same question
//! after a takeover skips what the old holder published.

use std::io;
use std::sync::{Arc, Once};

use async_nats::header::NATS_MESSAGE_ID;
use async_nats::header::{NATS_EXPECTED_LAST_MESSAGE_ID, NATS_EXPECTED_LAST_SEQUENCE};
use async_nats::jetstream::context::PublishErrorKind::{WrongLastMessageId, WrongLastSequence};
use async_nats::{HeaderMap, Subject};
use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use super::health::Attempt;
use super::setup::Topic;
use super::timing::ANSWER_TIME;
use super::{Claim, Deployment, link};
use crate::io::Output;
use crate::output::{Head, Lines};
use crate::state;

const LONGEST_BURST: usize = 1024;
/// More than two ids and their names take.
const HEADER_BYTES: usize = 512;

/// A line's place in the output: an alert comes after its record's score.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    seq: u64,
    is_alert: bool,
}

impl Place {
    /// From a message's id, which is `SUBJECT:SEQ:KIND`.
    fn of_id(id: &str) -> Option<Self> {
        let mut fields = id.rsplit(':');
        Some(Self { is_alert: fields.next()? != "score", seq: fields.next()?.parse().ok()? })
    }
}

struct Line<'a> {
    head: Head,
    text: &'a [u8],
}

/// How a message tells the server to refuse it unless the one before was stored.
#[derive(Clone, Copy)]
enum Chain {
    /// By the stream's last sequence. Sound only in a stream that has no other subject, whose
    /// message could take the place of a lost one.
    Sequence,
    /// By the stream's last id. Sound only without replicas: one that catches up in mid-burst does
    /// not learn that id, and alone drops the rest of the burst, for good.
    Id,
}

impl Chain {
    /// `None` if every message must wait for its answer.
    fn for_topic(Topic { subject, stream }: &Topic) -> Option<Self> {
        let info = stream.cached_info();
        // In a cluster, a stream can be given replicas at any time.
        let is_clustered = info.cluster.as_ref().is_some_and(|cluster| cluster.name.is_some());
        if info.config.subjects == [subject.as_str()] && info.config.sources.is_none() {
            return Some(Self::Sequence);
        }
        (!is_clustered).then_some(Self::Id)
    }
}

/// What a checkpoint remembers of the output.
#[derive(Serialize, Deserialize)]
struct Position {
    first_sequence: u64,
}

pub(crate) struct NatsOutput {
    claim: Arc<Claim>,
    topic: &'static Topic,
    /// The stream's sequence from which the subject's messages are this run's, and not those of
    /// one whose checkpoints were deleted.
    first_sequence: u64,
    /// All lines up to here are stored.
    stored: Place,
    /// Whether more may be stored than is known.
    is_in_doubt: bool,
    /// The stream's sequence of the line at `stored`, if the server has just given it.
    tail: Option<u64>,
    chain: Option<Chain>,
    burst: usize,
}

impl NatsOutput {
    pub(crate) fn open(claim: &Arc<Claim>, saved: Option<&[u8]>) -> anyhow::Result<Self> {
        let deployment = claim.deployment;
        let topic @ Topic { subject, stream } = &deployment.outputs[claim.partition() as usize];
        let first_sequence = match saved {
            // It was lost to damage, so there was a checkpoint, and the last result is this run's.
            Some([]) => 0,
            Some(saved) => state::decode::<Position>(saved, "output position")?.first_sequence,
            None => {
                let look = async || link::last_message(stream, subject).await;
                let last = deployment.persist(&format!("read {subject}"), look)?;
                if last.is_some() {
                    log::warn!("{subject} has results but no checkpoint, so seq starts again at 1");
                }
                last.map_or(0, |message| message.sequence + 1)
            }
        };
        let (claim, stored) = (Arc::clone(claim), Place::default());
        let (chain, burst) = (Chain::for_topic(topic), LONGEST_BURST);
        Ok(Self {
            claim,
            topic,
            first_sequence,
            stored,
            is_in_doubt: true,
            tail: None,
            chain,
            burst,
        })
    }

    async fn publish(&mut self, lines: &[Line<'_>]) -> Attempt<()> {
        loop {
            if self.is_in_doubt {
                self.find_place().await?;
            }
            let rest = &lines[lines.partition_point(|line| line.place() <= self.stored)..];
            if rest.is_empty() {
                return Ok(());
            }
            self.is_in_doubt = true;
            let tail = self.tail.take();
            let length = match (self.chain, tail) {
                (None, _) | (Some(Chain::Sequence), None) => 1,
                _ => rest.len().min(self.burst),
            };
            self.send(&rest[..length], tail).await?;
        }
    }

    async fn find_place(&mut self) -> Attempt<()> {
        let last = link::last_message(&self.topic.stream, &self.topic.subject).await?;
        if let Some(last) = last.filter(|last| last.sequence >= self.first_sequence)
            && let Some(place) =
                last.headers.get(NATS_MESSAGE_ID).and_then(|id| Place::of_id(id.as_str()))
        {
            self.stored = self.stored.max(place);
        }
        self.is_in_doubt = false;
        Ok(())
    }

    async fn send(&mut self, burst: &[Line<'_>], mut tail: Option<u64>) -> Attempt<()> {
        let Deployment { client, jetstream, publishing, .. } = self.claim.deployment;
        let (last, front) = burst.split_last().expect("a burst has lines");
        let (subject, limit) = (Subject::from(self.topic.subject.as_str()), self.longest_line());
        let mut previous = None;
        let mut message = |line: &Line<'_>| {
            let id = format!("{subject}:{}:{}", line.head.seq, line.head.kind());
            let mut headers = HeaderMap::new();
            headers.insert(NATS_MESSAGE_ID, id.as_str());
            match (self.chain, previous.replace(id), &mut tail) {
                (Some(Chain::Id), Some(previous), _) => {
                    headers.insert(NATS_EXPECTED_LAST_MESSAGE_ID, previous);
                }
                (Some(Chain::Sequence), _, Some(tail)) => {
                    headers.insert(NATS_EXPECTED_LAST_SEQUENCE, tail.to_string());
                    *tail += 1;
                }
                _ => {}
            }
            (headers, line.within(limit).into())
        };
        let enqueue = async {
            for (headers, payload) in front.iter().map(&mut message) {
                client.publish_with_headers(subject.clone(), headers, payload).await?;
            }
            let (headers, payload) = message(last);
            Attempt::Ok(jetstream.publish_with_headers(subject.clone(), headers, payload).await?)
        };
        let turn = publishing.lock().await;
        link::require_connection(client)?;
        self.claim.confirm().await?;
        let answer = timeout(ANSWER_TIME, enqueue).await??;
        drop(turn);
        match answer.await {
            Ok(answer) => {
                (self.stored, self.is_in_doubt) = (last.place(), false);
                if !answer.duplicate {
                    self.tail = Some(answer.sequence);
                    // The numbers start again if the stream is replaced.
                    self.first_sequence = self.first_sequence.min(answer.sequence);
                }
                self.burst = (self.burst + burst.len().div_ceil(4)).min(LONGEST_BURST);
            }
            // Another partition got a message in between, or one of ours was refused. In the end a
            // line goes alone and expects nothing, so it gets through or shows the real error.
            Err(error) if matches!(error.kind(), WrongLastMessageId | WrongLastSequence) => {
                self.burst = burst.len().div_ceil(2);
            }
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }

    fn longest_line(&self) -> usize {
        let of_stream = usize::try_from(self.topic.stream.cached_info().config.max_message_size);
        let of_stream = of_stream.ok().filter(|&limit| limit > 0).unwrap_or(usize::MAX);
        of_stream.min(self.claim.deployment.client.max_payload()).saturating_sub(HEADER_BYTES)
    }
}

impl Output for NatsOutput {
    fn write(&mut self, lines: &Lines) -> io::Result<()> {
        let lines: Vec<_> = lines.iter().map(|(head, text)| Line { head, text }).collect();
        if self.chain.is_none() && lines.len() >= LONGEST_BURST {
            static ADVICE: Once = Once::new();
            ADVICE.call_once(|| {
                log::info!(
                    "results go one at a time to a cluster's stream that several subjects share; \
                     a stream for {} alone would be quicker",
                    self.topic.subject
                );
            });
        }
        let (deployment, task) =
            (self.claim.deployment, format!("publish to {}", self.topic.subject));
        deployment.persist(&task, async || self.publish(&lines).await).map_err(io::Error::other)
    }

    fn commit(&mut self) -> io::Result<Vec<u8>> {
        Ok(state::encode(&Position { first_sequence: self.first_sequence }))
    }

    fn reopen(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Line<'_> {
    fn place(&self) -> Place {
        Place { seq: self.head.seq, is_alert: self.head.alert.is_some() }
    }

    /// A line that the server would never take would hold its partition up for ever, so it loses
    /// the fields whose length is the input's doing.
    fn within(&self, limit: usize) -> Vec<u8> {
        if self.text.len() <= limit { self.text.to_vec() } else { self.head.truncated_line() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::detect::{Alert, Transition};

    #[test]
    fn a_line_that_is_too_long_keeps_its_identity() {
        let (mut lines, alert) =
            (Lines::default(), Alert::bare(Transition::Firing, 12, Some("long"), None));
        lines.push_alert(&Alert { score: Some(7.5), ..alert }, None);
        let line = lines.iter().map(|(head, text)| Line { head, text }).next().unwrap();
        assert_eq!(Place::of_id("a:b.0:12:firing"), Some(line.place()));
        assert_eq!(line.within(100), br#"{"alert":"firing","seq":12,"key":"long","score":7.5}"#);
        assert_eq!(line.within(50), br#"{"alert":"firing","seq":12,"score":7.5,"truncated":true}"#);
    }
}
