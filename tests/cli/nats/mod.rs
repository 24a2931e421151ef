//! Workers on NATS JetStream, against the real `nats-server` on 127.0.0.1.

#[cfg(feature = "nats")]
mod access;
#[cfg(feature = "nats")]
mod broker;
#[cfg(feature = "nats")]
mod failures;
#[cfg(feature = "nats")]
mod fleet;
#[cfg(feature = "nats")]
mod limits;
#[cfg(feature = "nats")]
mod operating;
#[cfg(feature = "nats")]
mod upgrades;

use crate::support::run;

#[test]
#[cfg(not(feature = "nats"))]
fn a_build_without_nats_says_how_to_get_it() {
    let config = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&config, "nats-in = 'in'\npartitions = 4").unwrap();
    for args in [["run", "--nats", "127.0.0.1:1"], ["check", "-c", config.path().to_str().unwrap()]]
    {
        let refused = run(&args, "");
        assert_eq!(refused.code, Some(2));
        assert!(refused.stderr.contains("--features nats"), "{}", refused.stderr);
    }
}

#[test]
#[cfg(feature = "nats")]
fn wrong_cluster_flags_are_refused_before_connecting() {
    for (flags, expected) in [
        ("--nats-in a", "needs --nats-out"),
        ("--nats-in a.* --nats-out b", "no wildcard"),
        ("--nats-in a --nats-out a", "must differ"),
        ("--nats-in a --nats-out b --partitions 0", "from 1 to"),
        ("--nats-in a --nats-out b app.log", "takes no INPUT"),
        ("--nats-in a --nats-out b --nats-ca Cargo.toml", "BEGIN CERTIFICATE"),
    ] {
        let args = format!("run --nats nats://me:s3cret@127.0.0.1:1 {flags}");
        let refused = run(&args.split(' ').collect::<Vec<_>>(), "");
        assert_eq!(refused.code, Some(2), "{flags}");
        assert!(refused.stderr.contains(expected), "{}", refused.stderr);
        assert!(!refused.stderr.contains("s3cret"));
    }
}
