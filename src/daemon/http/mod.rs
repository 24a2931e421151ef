//! What `--listen` serves: the live page, `/metrics`, `/metrics/keys`, `/healthz`, `/status` and
//! `/status/summary`.

mod guard;
mod keys;
mod metrics;
mod page;
mod response;
mod server;
mod site;
pub(crate) mod status;

pub(super) use server::serve;
pub(super) use site::Site;
