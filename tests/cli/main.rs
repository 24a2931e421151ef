//! Tests of the binary as users run it, in one test program so that it is linked once.

mod backtest;
mod crashes;
mod detection;
mod episodes;
mod formats;
mod layers;
mod models;
mod nats;
mod operating;
mod paging;
mod peers;
mod reading;
mod receivers;
mod report;
mod scoring;
mod seasons;
mod service;
mod site;
mod soak;
mod state;
mod support;
mod tailing;
mod training;
mod tuning;
