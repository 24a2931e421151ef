//! A stand-in for the query API, for the answers that a real server cannot be made to give.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use super::START;

#[derive(Clone, Debug)]
pub(super) struct Asked {
    /// The request line, and then the headers.
    pub head: Vec<String>,
    pub query: String,
    /// In Unix milliseconds.
    pub times: Vec<i64>,
}

impl Asked {
    fn read(stream: &TcpStream) -> Option<Self> {
        let mut stream = BufReader::new(stream);
        let lines = (&mut stream).lines().map_while(Result::ok);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let mut asked = Self { head, query: String::new(), times: Vec::new() };
        let mut body = vec![0; asked.header("content-length").map_or(0, |it| it.parse().unwrap())];
        stream.read_exact(&mut body).ok()?;
        let target = asked.head.first()?.split(' ').nth(1)?;
        let form = target.split_once('?').map_or(str::from_utf8(&body).unwrap(), |it| it.1);
        let decode = |text: &str| {
            percent_decode_str(&text.replace('+', " ")).decode_utf8().unwrap().into_owned()
        };
        let pairs = form.split('&').filter_map(|pair| pair.split_once('='));
        let form: HashMap<_, _> = pairs.map(|(name, value)| (name, decode(value))).collect();
        let [start, end, step] =
            ["start", "end", "step"].map(|name| match form[name].strip_suffix("ms") {
                Some(millis) => millis.parse().unwrap(),
                None => (1e3 * form[name].parse::<f64>().unwrap()).round() as i64,
            });
        (asked.query, asked.times) =
            (form["query"].clone(), (start..=end).step_by(step as usize).collect());
        Some(asked)
    }

    pub(super) fn header(&self, wanted: &str) -> Option<&str> {
        let mut headers = self.head.iter().filter_map(|line| line.split_once(": "));
        headers.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value)
    }

    pub(super) fn is_about_scrapes(&self) -> bool {
        self.query.contains("(up")
    }

    /// A series that has `value` of each minute since the start.
    pub(super) fn series(&self, labels: Value, value: impl Fn(i64) -> Option<f64>) -> Value {
        self.series_by_time(labels, |millis| value((millis / 1000 - START).div_euclid(60)))
    }

    pub(super) fn series_by_time(
        &self,
        labels: Value,
        value: impl Fn(i64) -> Option<f64>,
    ) -> Value {
        let point = |&time: &i64| Some(json!([time as f64 / 1e3, value(time)?.to_string()]));
        json!({"metric": labels, "values": Vec::from_iter(self.times.iter().filter_map(point))})
    }
}

/// The body of a successful reply.
pub(super) fn matrix(series: impl IntoIterator<Item = Value>) -> Value {
    let result = Vec::from_iter(series.into_iter().filter(|it| it["values"] != json!([])));
    json!({"status": "success", "data": {"resultType": "matrix", "result": result}})
}

/// `status` may be followed by headers.
pub(super) fn reply(status: &str, body: impl ToString) -> Vec<u8> {
    let body = body.to_string();
    format!("HTTP/1.1 {status}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).into()
}

pub(super) fn success(series: impl IntoIterator<Item = Value>) -> Vec<u8> {
    reply("200 OK", matrix(series))
}

pub(super) fn refusal(status: &str, error: &str) -> Vec<u8> {
    reply(status, json!({"status": "error", "errorType": "bad_data", "error": error}))
}

pub(super) struct Mock {
    pub url: String,
    asked: Arc<Mutex<Vec<Asked>>>,
}

impl Mock {
    /// A server that is only written to, and so has no `up`.
    pub(super) fn start(answer: impl Fn(&Asked) -> Vec<u8> + Send + Sync + 'static) -> Self {
        Self::scraping(
            move |asked| if asked.is_about_scrapes() { success([]) } else { answer(asked) },
        )
    }

    pub(super) fn scraping(answer: impl Fn(&Asked) -> Vec<u8> + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mock = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            asked: Arc::default(),
        };
        let (log, answer) = (Arc::clone(&mock.asked), Arc::new(answer));
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let Some(asked) = Asked::read(&stream) else { continue };
                log.lock().unwrap().push(asked.clone());
                let answer = Arc::clone(&answer);
                std::thread::spawn(move || stream.write_all(&answer(&asked)));
            }
        });
        mock
    }

    pub(super) fn asked(&self) -> Vec<Asked> {
        self.asked.lock().unwrap().clone()
    }
}
