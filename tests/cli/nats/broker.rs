//! Real servers, and a client for them that shares no code with the one under test.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Background, free_port, wait_until};

/// One server, or a cluster. Each is named by its index.
pub(super) struct Broker {
    servers: Vec<Option<Background>>,
    pub ports: Vec<u16>,
    folder: TempDir,
    program: String,
}

impl Broker {
    /// Of `$NATS_SERVER`, or else of `nats-server`.
    pub(super) fn start(size: usize, settings: &str) -> Self {
        Self::of(std::env::var("NATS_SERVER").unwrap_or("nats-server".into()), size, settings)
    }

    /// The `settings` may end with `jetstream:` and some of JetStream's own.
    pub(super) fn of(program: String, size: usize, settings: &str) -> Self {
        let (settings, of_jetstream) = settings.split_once("jetstream:").unwrap_or((settings, ""));
        let ports = |_| (0..size).map(|_| free_port()).collect::<Vec<_>>();
        let ([ports, peer_ports], folder) = ([0, 1].map(ports), tempfile::tempdir().unwrap());
        let routes: Vec<_> = peer_ports.iter().map(|it| format!("nats://127.0.0.1:{it}")).collect();
        for (index, (port, peer_port)) in ports.iter().zip(peer_ports).enumerate() {
            let mut config = format!(
                "server_name: n{index}\nlisten: 127.0.0.1:{port}\n\
                 jetstream {{ store_dir: store{index}\n{of_jetstream} }}\n{settings}\n"
            );
            if size > 1 {
                let listen = format!("listen: 127.0.0.1:{peer_port}");
                config += &format!("cluster {{ name: test, {listen}, routes: {routes:?} }}");
            }
            std::fs::write(folder.path().join(format!("{index}.conf")), config).unwrap();
        }
        let mut broker =
            Self { servers: (0..size).map(|_| None).collect(), ports, folder, program };
        (0..size).for_each(|index| broker.restart(index));
        broker
    }

    pub(super) fn restart(&mut self, index: usize) {
        let mut command = Command::new(&self.program);
        command.current_dir(self.folder.path()).args(["-c", &format!("{index}.conf")]);
        self.servers[index] = Some(Background::start(command.stderr(Stdio::null())));
        let address = ("127.0.0.1", self.ports[index]);
        wait_until("the server listens", || TcpStream::connect(address).is_ok());
    }

    pub(super) fn kill(&mut self, index: usize) {
        self.servers[index] = None;
    }

    #[allow(dead_code, reason = "the operations benchmark uses it")]
    pub(super) fn pid(&self, index: usize) -> u32 {
        self.servers[index].as_ref().expect("the server runs").0.id()
    }

    pub(super) fn urls(&self) -> String {
        let urls: Vec<_> = self.ports.iter().map(|it| format!("nats://127.0.0.1:{it}")).collect();
        urls.join(",")
    }

    pub(super) fn client(&self) -> Client {
        Client { ports: self.ports.clone(), connection: None }
    }
}

pub(super) struct Client {
    ports: Vec<u16>,
    connection: Option<BufReader<TcpStream>>,
}

pub(super) struct Stored {
    pub sequence: u64,
    pub headers: String,
    pub text: String,
    pub bytes: Vec<u8>,
}

impl Client {
    /// Publishes exactly once, through any outage.
    pub(super) fn publish(&mut self, subject: &str, id: usize, payload: impl AsRef<[u8]>) -> u64 {
        let answer =
            self.ask(subject, &format!("Nats-Msg-Id: {subject}-{id}\r\n"), payload.as_ref());
        answer["seq"].as_u64().unwrap_or_else(|| panic!("{subject}: {answer}"))
    }

    pub(super) fn api(&mut self, call: &str, request: Value) -> Value {
        self.ask(&format!("$JS.API.{call}"), "", request.to_string().as_bytes())
    }

    /// A young cluster refuses until it knows all its servers.
    pub(super) fn create_stream(&mut self, config: Value) {
        let call = format!("STREAM.CREATE.{}", config["name"].as_str().unwrap());
        wait_until(&call, || self.api(&call, config.clone())["error"].is_null());
    }

    /// The first message on `subject` after the sequence `after`.
    pub(super) fn next(&mut self, stream: &str, subject: &str, after: u64) -> Option<Stored> {
        let request = json!({ "seq": after + 1, "next_by_subj": subject });
        let message = &self.api(&format!("STREAM.MSG.GET.{stream}"), request)["message"];
        let bytes = |field: &str| {
            BASE64_STANDARD.decode(message[field].as_str().unwrap_or_default()).unwrap()
        };
        let text = |field: &str| String::from_utf8_lossy(&bytes(field)).into_owned();
        Some(Stored {
            sequence: message["seq"].as_u64()?,
            headers: text("hdrs"),
            text: text("data"),
            bytes: bytes("data"),
        })
    }

    fn ask(&mut self, subject: &str, headers: &str, payload: &[u8]) -> Value {
        let mut answer = None;
        wait_until(&format!("{subject} is answered"), || {
            answer =
                self.try_ask(subject, headers, payload).filter(|it| it["error"]["code"] != 503);
            if answer.is_none() {
                self.connection = None;
                self.ports.rotate_left(1);
                std::thread::sleep(Duration::from_millis(100));
            }
            answer.is_some()
        });
        answer.unwrap()
    }

    fn try_ask(&mut self, subject: &str, headers: &str, payload: &[u8]) -> Option<Value> {
        let mut request = String::new();
        if self.connection.is_none() {
            let stream = TcpStream::connect(("127.0.0.1", self.ports[0])).ok()?;
            stream.set_read_timeout(Some(Duration::from_secs(2))).ok()?;
            self.connection = Some(BufReader::new(stream));
            request += "CONNECT {\"verbose\":false,\"headers\":true,\"no_responders\":true}\r\n";
        }
        let connection = self.connection.as_mut()?;
        let inbox = format!("answer.{}", connection.get_ref().local_addr().ok()?.port());
        if !request.is_empty() {
            request += &format!("SUB {inbox} 1\r\n");
        }
        let head = format!("NATS/1.0\r\n{headers}\r\n");
        let lengths = format!("{} {}", head.len(), head.len() + payload.len());
        request += &format!("HPUB {subject} {inbox} {lengths}\r\n{head}");
        connection.get_mut().write_all(&[request.as_bytes(), payload, b"\r\n"].concat()).ok()?;
        loop {
            let line = connection.lines().next()?.ok()?;
            match line.split(' ').next()? {
                "MSG" => {
                    let mut body = vec![0; line.rsplit(' ').next()?.parse::<usize>().ok()? + 2];
                    connection.read_exact(&mut body).ok()?;
                    return serde_json::from_slice(&body).ok();
                }
                "PING" => connection.get_mut().write_all(b"PONG\r\n").ok()?,
                "INFO" => {}
                // Nobody is there to answer, or the connection is over.
                _ => return None,
            }
        }
    }
}
