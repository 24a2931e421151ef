//! A real Chromium, driven by its DevTools protocol over a pair of pipes.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{ChildStdin, ChildStdout, Command, Stdio};

use serde_json::{Value, json};

use crate::support::{Background, wait_until};

pub(crate) struct Browser {
    process: Background,
    commands: ChildStdin,
    messages: BufReader<ChildStdout>,
    session: Option<Value>,
    last_id: u64,
    /// What the browser has reported by itself.
    events: Vec<Value>,
    /// What it answers when a page asks for a login.
    login: Value,
}

impl Browser {
    pub(crate) fn start(profile: &Path, (username, password): (&str, &str)) -> Self {
        let mut command = Command::new("sh");
        command.args(["-c", "exec chromium \"$@\" 3<&0 4>&1 </dev/null >/dev/null 2>&1", "sh"]);
        command.args(["--headless", "--remote-debugging-pipe", "--disable-background-networking"]);
        command.args(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
        command.arg(format!("--user-data-dir={}", profile.display()));
        let mut process = Background::start(command.stdin(Stdio::piped()).stdout(Stdio::piped()));
        let (commands, messages) =
            (process.0.stdin.take().unwrap(), process.0.stdout.take().unwrap());
        let login =
            json!({ "response": "ProvideCredentials", "username": username, "password": password });
        let (messages, events) = (BufReader::new(messages), Vec::new());
        let mut browser =
            Self { process, commands, messages, session: None, last_id: 0, events, login };
        let tab =
            browser.call("Target.createTarget", json!({ "url": "about:blank" }))["targetId"].take();
        let mut session =
            browser.call("Target.attachToTarget", json!({ "targetId": tab, "flatten": true }));
        browser.session = Some(session["sessionId"].take());
        browser.call("Fetch.enable", json!({ "handleAuthRequests": true }));
        browser.call("Log.enable", json!({}));
        browser
    }

    fn send(&mut self, method: &str, params: Value) -> u64 {
        self.last_id += 1;
        let mut message = json!({ "id": self.last_id, "method": method, "params": params });
        self.session.iter().for_each(|session| message["sessionId"] = session.clone());
        write!(self.commands, "{message}\0").unwrap();
        self.last_id
    }

    /// The result; `null` if it fails, as it does while one page gives way to another.
    fn call(&mut self, method: &str, params: Value) -> Value {
        let id = self.send(method, params);
        loop {
            let mut bytes = Vec::new();
            self.messages.read_until(0, &mut bytes).unwrap();
            assert_eq!(bytes.pop(), Some(0), "Chromium has gone");
            let mut message: Value = serde_json::from_slice(&bytes).unwrap();
            let request = &message["params"]["requestId"];
            match message["method"].as_str() {
                None if message["id"] == id => return message["result"].take(),
                Some("Fetch.requestPaused") => {
                    _ = self.send("Fetch.continueRequest", json!({ "requestId": request }))
                }
                Some("Fetch.authRequired") => {
                    let answer =
                        json!({ "requestId": request, "authChallengeResponse": self.login });
                    self.send("Fetch.continueWithAuth", answer);
                }
                _ => {}
            }
            self.events.push(message);
        }
    }

    pub(crate) fn eval(&mut self, expression: &str) -> Value {
        let params =
            json!({ "expression": expression, "returnByValue": true, "awaitPromise": true });
        self.call("Runtime.evaluate", params)
            .pointer_mut("/result/value")
            .map(Value::take)
            .unwrap_or_default()
    }

    #[track_caller]
    pub(crate) fn visit(&mut self, url: &str, words: &str) {
        self.call("Page.navigate", json!({ "url": url }));
        self.wait_for(words);
    }

    pub(crate) fn text(&mut self) -> String {
        let text = self.eval("document.readyState == 'complete' ? document.body.innerText : ''");
        text.as_str().unwrap_or_default().to_owned()
    }

    #[track_caller]
    pub(crate) fn wait_for(&mut self, words: &str) {
        wait_until(&format!("the page says {words:?}"), || self.text().contains(words));
    }

    /// Tabs to the control whose text starts so, and presses Enter on it.
    #[track_caller]
    pub(crate) fn press(&mut self, label: &str) {
        let is_there = format!(
            "document.activeElement != document.body && document.activeElement.innerText.startsWith({})",
            json!(label)
        );
        for _ in 0..50 {
            if self.eval(&is_there) == true {
                return self.key("Enter", 13, "\r");
            }
            self.key("Tab", 9, "");
        }
        panic!("the keyboard does not reach {label:?} in:\n{}", self.text());
    }

    fn key(&mut self, key: &str, code: u8, text: &str) {
        for kind in ["keyDown", "keyUp"] {
            self.call(
                "Input.dispatchKeyEvent",
                json!({ "type": kind, "key": key, "windowsVirtualKeyCode": code, "text": text }),
            );
        }
    }

    pub(crate) fn be_a_phone(&mut self) {
        let screen = json!({ "width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": true });
        self.call("Emulation.setDeviceMetricsOverride", screen);
    }

    /// The text at `pointer` in each event of this `method`.
    pub(crate) fn seen(&self, method: &str, pointer: &str) -> Vec<&str> {
        let events = self.events.iter().filter(|event| event["method"] == method);
        events.filter_map(|event| event.pointer(pointer)?.as_str()).collect()
    }
}

impl Drop for Browser {
    /// A kill would leave its helpers writing to the profile.
    fn drop(&mut self) {
        if write!(self.commands, "{}\0", json!({ "id": 0, "method": "Browser.close" })).is_ok() {
            let _ = std::io::copy(&mut self.messages, &mut std::io::sink());
            let _ = self.process.0.wait();
        }
    }
}
