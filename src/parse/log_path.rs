//! What the path of a log says about who wrote it.

use serde::{Deserialize, Serialize};

use super::words::is_digits;

/// Each part is empty if the path does not tell.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct LogPath {
    pub(super) file: String,
    pub(super) namespace: String,
    pub(super) pod: String,
    pub(super) container: String,
}

impl LogPath {
    /// `path` is that of the live file, without what rotation adds to it.
    pub(crate) fn of(path: &str) -> Self {
        let (namespace, pod, container) =
            under_pods(path).or_else(|| under_containers(path)).unwrap_or_default();
        let [file, namespace, pod, container] =
            [path, namespace, pod, container].map(str::to_owned);
        Self { file, namespace, pod, container }
    }
}

/// `NAMESPACE_POD_UID/CONTAINER/0.log`, as under `/var/log/pods`.
fn under_pods(path: &str) -> Option<(&str, &str, &str)> {
    let mut parts = path.rsplit('/');
    let (file, container, folder) = (parts.next()?, parts.next()?, parts.next()?);
    file.split_once(".log")?.0.parse::<u32>().ok()?;
    let [namespace, pod, _uid] = three_parts(folder)?;
    Some((namespace, pod, container))
}

/// `POD_NAMESPACE_CONTAINER-ID.log`, as under `/var/log/containers`.
fn under_containers(path: &str) -> Option<(&str, &str, &str)> {
    let mut parts = path.rsplit('/');
    let (name, id) = parts.next()?.strip_suffix(".log")?.rsplit_once('-')?;
    let is_id = id.len() >= 12 && id.bytes().all(|byte| byte.is_ascii_hexdigit());
    let [pod, namespace, container] =
        three_parts(name).filter(|_| is_id || parts.next() == Some("containers"))?;
    Some((namespace, pod, container))
}

/// No name in Kubernetes has an underscore.
fn three_parts(name: &str) -> Option<[&str; 3]> {
    name.split('_').collect::<Vec<_>>().try_into().ok()
}

/// A pod's name without what its controllers add to the name of their workload.
pub(super) fn workload(pod: &[u8]) -> &[u8] {
    // Generated suffixes have no vowels, and no digits that look like them, so they spell no words.
    let is_generated =
        |part: &[u8]| part.iter().all(|it| b"bcdfghjklmnpqrstvwxz2456789".contains(it));
    let is_hash = |part: &[u8]| {
        (6..=10).contains(&part.len()) && is_generated(part)
            || (8..=10).contains(&part.len()) && part.iter().all(u8::is_ascii_hexdigit)
    };
    let cut = |name: &'_ [u8]| name.iter().rposition(|&byte| byte == b'-').filter(|&at| at > 0);
    let Some(last) = cut(pod) else { return pod };
    let (owner, suffix) = (&pod[..last], &pod[last + 1..]);
    let is_random = suffix.len() == 5 && is_generated(suffix);
    // A name that would pass 63 bytes is cut short, so that its hash runs into the random part.
    let is_cut_short = pod.len() == 63 && suffix.len() > 5 && is_generated(suffix);
    match cut(owner).map(|at| (&owner[..at], &owner[at + 1..])) {
        // A Deployment adds its template's hash, and a CronJob the minute of its run.
        Some((name, middle)) if suffix.len() == 5 && is_hash(middle) => name,
        // A DaemonSet or a Job adds only the random part, and a StatefulSet a number.
        _ if is_random || is_cut_short || is_digits(suffix) => owner,
        _ => pod,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_workload_is_a_pod_less_what_was_generated() {
        for (pod, name) in [
            ("api-7d9f8b6c5d-x2k4p", "api"),
            ("shop-front-5b8c7d9f4-zzq2w", "shop-front"),
            ("node-exporter-8xk2p", "node-exporter"),
            ("backup-29460120-q7wz5", "backup"),
            ("db-12", "db"),
            ("kube-proxy", "kube-proxy"),
            ("redis-cache", "redis-cache"),
            ("etcd", "etcd"),
        ] {
            assert_eq!(workload(pod.as_bytes()), name.as_bytes(), "{pod}");
        }
    }

    #[test]
    fn only_the_kubelets_layouts_name_a_pod() {
        let pod_of = |path: &str| {
            let LogPath { namespace, pod, container, .. } = LogPath::of(path);
            format!("{namespace}/{pod}/{container}")
        };
        assert_eq!(pod_of("/var/log/pods/shop_db-0_0c6e-11aa/my-sql/3.log"), "shop/db-0/my-sql");
        assert_eq!(
            pod_of(&format!("db-0_shop_my-sql-{}.log", "0f".repeat(32))),
            "shop/db-0/my-sql"
        );
        assert_eq!(pod_of("/srv/my_old_app/logs/app.log"), "//");
        assert_eq!(pod_of("/var/log/my_old_app-2.log"), "//");
    }
}
