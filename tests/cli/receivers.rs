//! Servers on 127.0.0.1 for the daemon to page, and a daemon that tails a log for them.

use std::fs::{File, OpenOptions};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Mutex};

use jiff::{SignedDuration, Timestamp};
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Background, Noise, oddwatch, wait_until};

#[derive(Clone, Debug)]
pub(crate) struct Request {
    pub path: String,
    pub authorization: Option<String>,
    pub body: Value,
    pub answer: u16,
}

/// Records what is posted to it.
#[derive(Clone)]
pub(crate) struct Receiver {
    pub address: SocketAddr,
    answer: Arc<AtomicU16>,
    requests: Arc<Mutex<Vec<Request>>>,
}

impl Receiver {
    /// The seconds that it asks for with a 429.
    pub(crate) const RETRY_AFTER: u64 = 2;

    pub(crate) fn start() -> Self {
        Self::with_tls(None)
    }

    pub(crate) fn with_tls(tls: Option<Arc<ServerConfig>>) -> Self {
        Self::on(TcpListener::bind("127.0.0.1:0").unwrap(), tls)
    }

    pub(crate) fn on(listener: TcpListener, tls: Option<Arc<ServerConfig>>) -> Self {
        let address = listener.local_addr().unwrap();
        let receiver = Self { address, answer: Arc::new(200.into()), requests: Arc::default() };
        let server = receiver.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                match tls.clone().map(|tls| ServerConnection::new(tls).unwrap()) {
                    Some(tls) => server.take(StreamOwned::new(tls, stream)),
                    None => server.take(stream),
                };
            }
        });
        receiver
    }

    fn take(&self, stream: impl Read + Write) -> Option<()> {
        let mut stream = BufReader::new(stream);
        let lines = (&mut stream).lines().map_while(Result::ok);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let header = |wanted: &str| {
            let mut headers = head.iter().filter_map(|line| line.split_once(": "));
            headers.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value)
        };
        let mut body = vec![0; header("content-length")?.parse().ok()?];
        stream.read_exact(&mut body).ok()?;
        assert_eq!(header("content-type"), Some("application/json"));
        let answer = self.answer.load(Ordering::SeqCst);
        self.requests.lock().unwrap().push(Request {
            path: head[0].split(' ').nth(1)?.to_owned(),
            authorization: header("authorization").map(str::to_owned),
            body: serde_json::from_slice(&body).unwrap(),
            answer,
        });
        let wait = if answer == 429 {
            format!("Retry-After: {}\r\n", Self::RETRY_AFTER)
        } else {
            String::new()
        };
        let reply = format!(
            "HTTP/1.1 {answer} -\r\n{wait}Content-Length: 2\r\nConnection: close\r\n\r\nok"
        );
        stream.get_mut().write_all(reply.as_bytes()).ok()
    }

    pub(crate) fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub(crate) fn answer_with(&self, status: u16) {
        self.answer.store(status, Ordering::SeqCst);
    }

    pub(crate) fn requests(&self) -> Vec<Request> {
        self.requests.lock().unwrap().clone()
    }

    /// The bodies that it answered with 200.
    pub(crate) fn accepted(&self) -> Vec<Value> {
        let accepted = self.requests().into_iter().filter(|request| request.answer == 200);
        accepted.map(|request| request.body).collect()
    }

    #[track_caller]
    pub(crate) fn wait_for(&self, count: usize) -> Vec<Value> {
        wait_until("the receiver is paged", || self.accepted().len() >= count);
        self.accepted()
    }
}

/// Sends `request` as it is, and returns the whole reply.
pub(crate) fn exchange(address: &str, request: &[u8]) -> std::io::Result<String> {
    let mut stream = TcpStream::connect(address)?;
    stream.write_all(request)?;
    std::io::read_to_string(stream)
}

/// A folder with a synthetic log, its state, and the daemon's messages.
pub(crate) struct Site {
    folder: TempDir,
    noise: Noise,
    /// How far behind the clock the log's times are.
    pub age: SignedDuration,
    written: u64,
}

impl Site {
    pub(crate) const HOST: &str = "web \"1\"\\é";

    pub(crate) fn new() -> Self {
        let folder = TempDir::new().unwrap();
        File::create(folder.path().join("app.log")).unwrap();
        Self { folder, noise: Noise(5), age: SignedDuration::ZERO, written: 0 }
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path(name), text).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub(crate) fn calm(&mut self, records: usize) -> &mut Self {
        self.append(records, 40.0)
    }

    pub(crate) fn incident(&mut self) -> &mut Self {
        self.append(6, 900.0)
    }

    fn append(&mut self, records: usize, took: f64) -> &mut Self {
        let mut text = String::new();
        for _ in 0..records {
            let time = (Timestamp::now() - self.age).to_string();
            let (took, load) = (took + self.noise.uniform(), self.noise.uniform());
            let record = json!({"time": time, "host": Self::HOST, "took": took, "load": load});
            text += &format!("{record}\n");
        }
        self.append_text(&text);
        self.written += records as u64;
        self
    }

    pub(crate) fn append_text(&self, text: &str) {
        let mut log = OpenOptions::new().append(true).open(self.path("app.log")).unwrap();
        log.write_all(text.as_bytes()).unwrap();
    }

    /// A real one, with the configuration in `am.yml`.
    pub(crate) fn start_alertmanager(&self, address: &str) -> Background {
        let mut command = Command::new("prometheus-alertmanager");
        command.args(["--config.file=am.yml", "--storage.path=am", "--cluster.listen-address="]);
        command.arg(format!("--web.listen-address={address}"));
        let process = Background::start(command.current_dir(self.path("")).stderr(Stdio::null()));
        wait_until("Alertmanager is ready", || {
            exchange(address, b"GET /-/ready HTTP/1.0\r\n\r\n").is_ok_and(|it| it.contains(" 200 "))
        });
        process
    }

    /// `oddwatch run` over the log, once.
    pub(crate) fn command(&self, flags: &[&str]) -> Command {
        let mut command = oddwatch();
        command.current_dir(self.path("")).args(["run", "app.log", "--key", "host"]);
        command.args(["--state", "state", "--emit", "alerts"]).args(flags);
        command
    }

    pub(crate) fn follow(&self, flags: &[&str]) -> Daemon {
        self.launch(&mut self.command(flags))
    }

    pub(crate) fn launch(&self, command: &mut Command) -> Daemon {
        if !command.get_args().any(|argument| argument == "--listen") {
            command.args(["--listen", "127.0.0.1:0"]);
        }
        command.arg("--follow");
        command.stdout(Stdio::null()).stderr(File::create(self.path("messages")).unwrap());
        let mut process = Background::start(command);
        let mut address = None;
        wait_until("the daemon listens", || {
            let messages = self.read("messages");
            assert!(process.0.try_wait().unwrap().is_none(), "{messages}");
            let rest = messages.split_once("listening on http://").map(|(_, rest)| rest);
            address = rest.and_then(|rest| rest.split_once('\n')).map(|(it, _)| it.to_owned());
            address.is_some()
        });
        Daemon { process, address: address.unwrap() }
    }

    /// Waits for a daemon that has run from the log's first line.
    pub(crate) fn wait_for(&self, daemon: &Daemon) {
        wait_until("the log is scored", || daemon.status()["records"] == self.written);
    }
}

pub(crate) struct Daemon {
    pub process: Background,
    pub address: String,
}

impl Daemon {
    #[track_caller]
    pub(crate) fn get(&self, path: &str) -> String {
        let request = format!("GET {path} HTTP/1.1\r\nHost: test\r\n\r\n");
        let reply = exchange(&self.address, request.as_bytes()).unwrap();
        assert!(reply.starts_with("HTTP/1.1 200 "), "{reply}");
        reply.split_once("\r\n\r\n").unwrap().1.to_owned()
    }

    pub(crate) fn status(&self) -> Value {
        serde_json::from_str(&self.get("/status")).unwrap()
    }

    /// The health of its first receiver.
    pub(crate) fn receiver(&self) -> Value {
        self.status()["paging"]["receivers"][0].take()
    }

    pub(crate) fn wait_for_failure(&self) {
        wait_until("a request fails", || self.receiver()["error"].is_string());
    }

    #[track_caller]
    pub(crate) fn stop(self) {
        assert_eq!(self.process.stop(), Some(0));
    }
}
