//! The release binary as a service: following a file or a NATS subject, and asked over HTTP.

use std::fs::{self, File};
use std::io::Write;
use std::net::TcpStream;
use std::process::Stdio;
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

use crate::broker::{Broker, Client};
use crate::support::{Background, free_port, oddwatch, wait_until};

/// Where the input and the checkpoints are.
pub(crate) struct Site {
    folder: TempDir,
    nats: Option<(Broker, Client)>,
    messages: usize,
}

pub(crate) struct Service {
    process: Background,
    port: u16,
}

impl Site {
    pub(crate) fn new(on_nats: bool) -> Self {
        let broker = on_nats.then(|| Broker::start(1, ""));
        let nats = broker.map(|broker| (broker.client(), broker)).map(|(client, it)| (it, client));
        Self { folder: TempDir::new().unwrap(), nats, messages: 0 }
    }

    pub(crate) fn start(&self, flags: &str) -> Service {
        let (port, mut command) = (free_port(), oddwatch());
        let input = match &self.nats {
            Some((broker, _)) => format!("--nats {} --nats-in in --nats-out out", broker.urls()),
            None => "--follow log".to_owned(),
        };
        let args = format!("run --key host --emit alerts --listen {port} {input} {flags}");
        command.current_dir(&self.folder).args(args.split_whitespace());
        let process = Background::start(command.stdout(Stdio::null()).stderr(Stdio::null()));
        let service = Service { process, port };
        wait_until("it is at work", || service.figure("warmup_needed") > 0);
        service
    }

    /// Sends whole lines.
    pub(crate) fn send(&mut self, lines: &[u8]) {
        self.messages += 1;
        if let Some((_, client)) = &mut self.nats {
            client.publish("in.0", self.messages, lines);
        } else {
            let log =
                File::options().create(true).append(true).open(self.folder.path().join("log"));
            log.unwrap().write_all(lines).unwrap();
        }
    }

    /// The bytes written so far by the process that keeps the checkpoints. For a NATS server, that
    /// includes the input and all its answers.
    pub(crate) fn written(&self, service: &Service) -> u64 {
        let keeper = self.nats.as_ref().map_or(service.process.0.id(), |(broker, _)| broker.pid(0));
        from_proc(keeper, "io", "wchar:")
    }
}

impl Service {
    /// The whole reply; empty until it listens.
    pub(crate) fn get(&self, path: &str) -> String {
        let reply = TcpStream::connect(("127.0.0.1", self.port)).and_then(|mut stream| {
            stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes())?;
            std::io::read_to_string(stream)
        });
        reply.unwrap_or_default()
    }

    /// A number from `/status`; 0 until it listens.
    pub(crate) fn figure(&self, name: &str) -> usize {
        let status = self.get("/status");
        let status = status.split_once("\r\n\r\n").map(|(_, body)| body.parse::<Value>().unwrap());
        status.map_or(0, |status| status[name].as_u64().unwrap() as usize)
    }

    /// Returns how long it took to have so many `records` scored and written.
    pub(crate) fn wait_for(&self, records: usize) -> Duration {
        let started = Instant::now();
        while self.figure("records") < records {
            assert!(started.elapsed() < Duration::from_secs(120), "it has stopped scoring");
            std::thread::sleep(Duration::from_millis(1));
        }
        started.elapsed()
    }

    /// Waits until all that has been scored is in a checkpoint.
    pub(crate) fn wait_for_checkpoint(&self) {
        wait_until("it has saved", || self.figure("checkpoints") > 0);
        let mut before = 0;
        while std::mem::replace(&mut before, self.figure("checkpoints")) != before {
            std::thread::sleep(Duration::from_secs(6));
        }
    }

    /// The most memory that has been resident, in bytes.
    pub(crate) fn peak(&self) -> u64 {
        1024 * from_proc(self.process.0.id(), "status", "VmHWM:")
    }

    pub(crate) fn stop(self) {
        assert_eq!(self.process.stop(), Some(0));
    }
}

fn from_proc(pid: u32, file: &str, name: &str) -> u64 {
    let text = fs::read_to_string(format!("/proc/{pid}/{file}")).unwrap();
    let value = text.lines().find_map(|line| line.strip_prefix(name)).unwrap();
    value.trim_end_matches("kB").trim().parse().unwrap()
}
