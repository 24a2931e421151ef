//! The Unix sockets over which the daemon's user and root reach it: a line of JSON each way.
//! Commands go to the one in the state folder. `oddwatch status` knows no folder, so it has an
//! abstract one.

use std::fs::{self, File, Permissions};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::fd::AsRawFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use rustix::net::sockopt::socket_peercred;
use rustix::process::geteuid;

use super::disk::Naming;
use super::state_dir::{CONTROL_SOCKET, create_state_folder};

/// Room for the longest key, with every byte escaped.
const LONGEST_REQUEST: u64 = 8 << 20;
const MOST_CLIENTS: usize = 64;
/// For a client to send its request, and to take the reply.
const PATIENCE: Duration = Duration::from_secs(5);
const STATUS_SOCKET_PREFIX: &str = "oddwatch-status-";

/// Dropping it removes the socket.
pub(crate) struct ControlSocket(PathBuf);

impl ControlSocket {
    /// Gives each request to `answer`, in the background, for as long as the process lives.
    pub(crate) fn serve(
        folder: &Path,
        answer: impl Fn(&[u8]) -> Vec<u8> + Send + Sync + 'static,
    ) -> io::Result<Self> {
        create_state_folder(folder)?;
        let path = folder.join(CONTROL_SOCKET);
        let listener = bind(folder, &path).naming("listen on", &path)?;
        accept_clients(listener, answer)?;
        Ok(Self(path))
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// Answers in the background on a new abstract socket, and returns its name. That is random, so no
/// other process can take it first.
pub(crate) fn serve_status_socket(
    get_status: impl Fn() -> String + Send + Sync + 'static,
) -> io::Result<String> {
    let name = format!("{STATUS_SOCKET_PREFIX}{:016x}", RandomState::new().hash_one(0));
    let listener = UnixListener::bind_addr(&SocketAddr::from_abstract_name(&name)?)?;
    accept_clients(listener, move |_| get_status().into_bytes())?;
    Ok(name)
}

/// Fails unless the daemon that serves `name` is on this host, and this is its user or root.
pub(crate) fn read_status_socket(name: &str) -> io::Result<Vec<u8>> {
    // The name has come over the network, and must not lead to another program's socket.
    if !name.starts_with(STATUS_SOCKET_PREFIX) {
        return Err(ErrorKind::InvalidInput.into());
    }
    exchange(UnixStream::connect_addr(&SocketAddr::from_abstract_name(name)?)?, b"", PATIENCE)
}

fn accept_clients(
    listener: UnixListener,
    answer: impl Fn(&[u8]) -> Vec<u8> + Send + Sync + 'static,
) -> io::Result<()> {
    let answer = Arc::new(answer);
    thread::Builder::new().name("control".into()).spawn(move || {
        for stream in listener.incoming() {
            // Each client's thread holds a count.
            while Arc::strong_count(&answer) > MOST_CLIENTS {
                thread::sleep(Duration::from_millis(20));
            }
            let answer = Arc::clone(&answer);
            let client = stream.and_then(|stream| {
                thread::Builder::new()
                    .name("control".into())
                    .spawn(move || converse(&stream, &*answer))
            });
            // Out of descriptors or threads, most likely: asking again at once would spin.
            if client.is_err() {
                thread::sleep(Duration::from_millis(100));
            }
        }
    })?;
    Ok(())
}

fn bind(folder: &Path, path: &Path) -> io::Result<UnixListener> {
    if at_socket(folder, UnixStream::connect_addr).is_ok() {
        return Err(io::Error::other("another oddwatch answers there"));
    }
    // One that was killed has left it.
    if path.symlink_metadata().is_ok_and(|it| it.file_type().is_socket()) {
        fs::remove_file(path)?;
    }
    let listener = at_socket(folder, UnixListener::bind_addr)?;
    fs::set_permissions(path, Permissions::from_mode(0o600))?;
    Ok(listener)
}

/// A socket's path has at most 107 bytes, so a deep folder is reached through a descriptor.
fn at_socket<T>(folder: &Path, open: impl Fn(&SocketAddr) -> io::Result<T>) -> io::Result<T> {
    if let Ok(address) = SocketAddr::from_pathname(folder.join(CONTROL_SOCKET)) {
        return open(&address);
    }
    let folder = File::open(folder)?;
    open(&SocketAddr::from_pathname(format!(
        "/proc/self/fd/{}/{CONTROL_SOCKET}",
        folder.as_raw_fd()
    ))?)
}

fn converse(mut stream: &UnixStream, answer: &impl Fn(&[u8]) -> Vec<u8>) -> io::Result<()> {
    // The socket's mode is set only after it is bound, and someone may have loosened it since.
    let peer = socket_peercred(stream)?.uid;
    if !peer.is_root() && peer != geteuid() {
        return Ok(());
    }
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))?;
    let mut request = Vec::new();
    BufReader::new(stream.take(LONGEST_REQUEST)).read_until(b'\n', &mut request)?;
    stream.write_all(&[&answer(&request)[..], b"\n"].concat())
}

fn exchange(mut stream: UnixStream, request: &[u8], timeout: Duration) -> io::Result<Vec<u8>> {
    stream.set_read_timeout(Some(timeout))?;
    stream.write_all(&[request, b"\n"].concat())?;
    let mut reply = Vec::new();
    stream.read_to_end(&mut reply)?;
    if reply.is_empty() { Err(ErrorKind::UnexpectedEof.into()) } else { Ok(reply) }
}

/// Sends a `request` of one line to the daemon of a state `folder`, and gives its reply.
pub(crate) fn ask_daemon(folder: &Path, request: &[u8], patience: Duration) -> io::Result<Vec<u8>> {
    let stream = at_socket(folder, UnixStream::connect_addr);
    stream.and_then(|stream| exchange(stream, request, patience)).map_err(|error| {
        let why = match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
                "no daemon is running with that --state".into()
            }
            ErrorKind::PermissionDenied => "only its user and root may; try sudo".into(),
            ErrorKind::WouldBlock => "it does not answer, but may yet do as it was asked".into(),
            ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => {
                "it hung up: it has stopped, or this is neither its user nor root".into()
            }
            _ => error.to_string(),
        };
        io::Error::other(format!("cannot ask the daemon of {}: {why}", folder.display()))
    })
}
