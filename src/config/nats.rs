//! The flags that make `run` a worker on NATS JetStream. Nothing resolved here can print a secret.

use std::fmt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use ureq::http::uri::Authority;

use super::ConfigError;
use super::endpoint::read_small;
use super::number::bytes;

/// Each partition that a worker holds costs it four threads.
const MOST_PARTITIONS: u32 = 1024;
const MOST_REPLICAS: usize = 5;
/// Subjects become part of the names of streams, which the server uses for folders.
const LONGEST_SUBJECT: usize = 128;

#[derive(clap::Args, Serialize, Deserialize, Default, Clone, Debug, PartialEq)]
#[serde(default, rename_all = "kebab-case")]
#[command(next_help_heading = "Cluster")]
pub(crate) struct NatsFlags {
    /// Share partitions with other workers on these JetStream servers, as in nats://a:4222,nats://b
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    pub nats: Vec<String>,

    /// Read records from SUBJECT.0, SUBJECT.1 and so on
    #[arg(long, value_name = "SUBJECT")]
    pub nats_in: Option<String>,

    /// Publish each partition's lines to SUBJECT.0, SUBJECT.1 and so on
    #[arg(long, value_name = "SUBJECT")]
    pub nats_out: Option<String>,

    /// How many partitions there are, the same for every worker [default: 1]
    #[arg(long, value_name = "N")]
    pub partitions: Option<u32>,

    /// Copies of the streams and buckets that have to be created [default: 3 on a cluster, else 1]
    #[arg(long, value_name = "N")]
    pub nats_replicas: Option<usize>,

    /// The size limit of each stream and store that has to be created, as in 1GiB [default: none]
    #[arg(long, value_name = "SIZE")]
    pub nats_max_bytes: Option<String>,

    /// A .creds file, or a file with an nkey seed, a token or user:password
    #[arg(long, value_name = "FILE")]
    pub nats_credentials: Option<PathBuf>,

    /// Use TLS, and trust these PEM certificates [default: the system's]
    #[arg(long, value_name = "FILE")]
    pub nats_ca: Option<PathBuf>,

    /// Use TLS, and show this PEM client certificate
    #[arg(long, value_name = "FILE")]
    pub nats_cert: Option<PathBuf>,

    /// The PEM private key of --nats-cert
    #[arg(long, value_name = "FILE")]
    pub nats_key: Option<PathBuf>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct NatsOptions {
    /// URLs without their secrets.
    pub servers: Vec<String>,
    pub input: String,
    pub output: String,
    pub partitions: u32,
    pub replicas: Option<usize>,
    pub max_bytes: Option<u64>,
    pub login: Option<Login>,
    pub roots: Option<PathBuf>,
    /// A certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Login {
    /// The text of a `.creds` file: a user's JWT and seed.
    Creds(String),
    Nkey(String),
    Password(String, String),
    Token(String),
}

impl fmt::Debug for Login {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Login(..)")
    }
}

impl NatsFlags {
    pub(super) fn resolve(&self) -> Result<Option<NatsOptions>, ConfigError> {
        if *self == Self::default() {
            return Ok(None);
        }
        let wrong = |why: &str| Err(ConfigError(why.to_owned()));
        if !cfg!(feature = "nats") {
            return wrong(
                "this oddwatch was built without NATS; install the Debian package, or run \
                 `cargo install` again with `--features nats`",
            );
        }
        if self.nats.is_empty() {
            return wrong("--partitions and the --nats-* flags need --nats URL");
        }
        let (input, output) = (subject("in", &self.nats_in)?, subject("out", &self.nats_out)?);
        if input == output {
            return wrong("--nats-in and --nats-out must differ, or results would be read again");
        }
        let partitions = self.partitions.unwrap_or(1);
        if !(1..=MOST_PARTITIONS).contains(&partitions) {
            return wrong(&format!("--partitions must be from 1 to {MOST_PARTITIONS}"));
        }
        let replicas = self.nats_replicas;
        if replicas.is_some_and(|replicas| !(1..=MOST_REPLICAS).contains(&replicas)) {
            return wrong(&format!("--nats-replicas must be from 1 to {MOST_REPLICAS}"));
        }
        let (servers, in_urls): (_, Vec<_>) =
            self.nats.iter().map(|url| server(url)).collect::<Result<_, _>>()?;
        let in_file = self.nats_credentials.as_deref().map(Login::read).transpose()?;
        let mut logins = in_urls.into_iter().flatten().chain(in_file);
        let login = logins.next();
        if logins.any(|other| Some(other) != login) {
            return wrong("--nats and --nats-credentials give more than one login; keep one");
        }
        let roots = pem("ca", &self.nats_ca, "CERTIFICATE")?;
        let certificate = pem("cert", &self.nats_cert, "CERTIFICATE")?;
        let key = pem("key", &self.nats_key, "PRIVATE KEY")?;
        if certificate.is_some() != key.is_some() {
            return wrong("--nats-cert and --nats-key go together");
        }
        let identity = certificate.zip(key);
        Ok(Some(NatsOptions {
            servers,
            input,
            output,
            partitions,
            replicas,
            max_bytes: self
                .nats_max_bytes
                .as_deref()
                .map(|it| bytes("nats-max-bytes", it))
                .transpose()?,
            login,
            roots,
            identity,
        }))
    }
}

fn subject(flag: &str, given: &Option<String>) -> Result<String, ConfigError> {
    let Some(subject) = given else {
        return Err(ConfigError(format!("--nats needs --nats-{flag} SUBJECT")));
    };
    let is_banned = |next: char| next.is_whitespace() || next.is_control() || "*>".contains(next);
    if subject.len() > LONGEST_SUBJECT
        || subject.split('.').any(|token| token.is_empty() || token.contains(is_banned))
    {
        return Err(ConfigError(format!(
            "--nats-{flag} {subject:?} must be a subject such as metrics.{flag}, of at most \
             {LONGEST_SUBJECT} bytes and with no wildcard or space; the partition is added to it"
        )));
    }
    Ok(subject.clone())
}

/// Splits a URL into what may be shown and what may not.
fn server(url: &str) -> Result<(String, Option<Login>), ConfigError> {
    let wrong = |what| ConfigError(format!("--nats must {what}, as in nats://127.0.0.1:4222"));
    let (scheme, rest) = url.trim().split_once("://").unwrap_or(("nats", url.trim()));
    if !matches!(scheme, "nats" | "tls") {
        return Err(wrong("start with nats:// or tls://"));
    }
    let (secret, address) = rest.rsplit_once('@').map_or((None, rest), |(a, b)| (Some(a), b));
    let address = address.trim_end_matches('/').parse::<Authority>().ok().filter(|address| {
        !address.host().is_empty() && (address.port().is_some() || address.host() == address)
    });
    let address = address.ok_or_else(|| wrong("have a valid host and port"))?;
    let login = secret.map(|secret| match secret.split_once(':') {
        Some((user, password)) => Login::Password(unescape(user), unescape(password)),
        None => Login::Token(unescape(secret)),
    });
    Ok((format!("{scheme}://{address}"), login))
}

/// Undoes a URL's percent-encoding.
fn unescape(text: &str) -> String {
    let mut pieces = text.split('%');
    let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
    for piece in pieces {
        let hex = piece.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok());
        let (byte, rest) = hex.map_or((b'%', piece), |byte| (byte, &piece[2..]));
        bytes.push(byte);
        bytes.extend(rest.as_bytes());
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

/// The client reads these files at every connection, so a renewed certificate needs no restart.
fn pem(flag: &str, path: &Option<PathBuf>, label: &str) -> Result<Option<PathBuf>, ConfigError> {
    let Some(path) = path else { return Ok(None) };
    let wrong = |why| ConfigError(format!("--nats-{flag} {}: {why}", path.display()));
    let bytes = read_small(path, 4 << 20).map_err(wrong)?;
    if !String::from_utf8_lossy(&bytes).contains(&format!("{label}-----")) {
        return Err(wrong(format!("expected PEM text with -----BEGIN {label}-----")));
    }
    Ok(Some(path.clone()))
}

impl Login {
    fn read(path: &Path) -> Result<Self, ConfigError> {
        let wrong =
            |why: &str| ConfigError(format!("--nats-credentials {}: {why}", path.display()));
        let bytes = read_small(path, 64 << 10).map_err(|why| wrong(&why))?;
        let text = str::from_utf8(&bytes).map_err(|_| wrong("the file must be UTF-8 text"))?;
        Self::parse(text).ok_or_else(|| {
            wrong("expected a .creds file, or one line: an nkey seed, a token or user:password")
        })
    }

    fn parse(text: &str) -> Option<Self> {
        let text = text.trim_start_matches('\u{feff}').trim();
        if text.contains("BEGIN NATS USER JWT") {
            return Some(Self::Creds(format!("{text}\n")));
        }
        // `nk` writes the public key under the seed.
        let is_seed = |line: &&str| {
            let is_base32 = |next| matches!(next, 'A'..='Z' | '2'..='7');
            line.len() == 58 && line.starts_with("SU") && line.chars().all(is_base32)
        };
        if let Some(seed) = text.lines().map(str::trim).find(is_seed) {
            return Some(Self::Nkey(seed.to_owned()));
        }
        match text.split_once(':') {
            _ if text.is_empty() || text.contains(char::is_control) => None,
            Some((user, password)) => Some(Self::Password(user.to_owned(), password.to_owned())),
            None => Some(Self::Token(text.to_owned())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_parted_from_its_secret() {
        let password = Login::Password("me".into(), "p@ss/%zz:".into());
        for (url, shown, login) in [
            ("broker", "nats://broker", None),
            ("tls://[::1]:4443/", "tls://[::1]:4443", None),
            ("nats://s3cret@h:1", "nats://h:1", Some(Login::Token("s3cret".into()))),
            ("nats://me:p%40ss/%zz:@h", "nats://h", Some(password)),
        ] {
            assert_eq!(server(url).unwrap(), (shown.to_owned(), login));
        }
        for wrong in ["http://s3cret@h", "nats://me:s3cret", "nats://s3cret@", "h/s3cret", ""] {
            assert!(!server(wrong).unwrap_err().0.contains("s3cret"));
        }
    }

    #[test]
    fn a_credentials_file_is_known_by_its_content() {
        let seed = format!("SU{}", "A".repeat(56));
        for (text, login) in [
            ("\u{feff}abc\r\n".into(), Some(Login::Token("abc".into()))),
            ("me:a:b\n".into(), Some(Login::Password("me".into(), "a:b".into()))),
            (format!("{seed}\r\nUPUBLIC\r\n"), Some(Login::Nkey(seed.clone()))),
            ("me\npassword\n".into(), None),
            (String::new(), None),
        ] {
            assert_eq!(Login::parse(&text), login);
        }
    }
}
