//! From a page in Slack to its end, through a real Alertmanager and a real browser.

use serde_json::{Value, json};

use crate::browser::Browser;
use crate::hosts::{Hosts, assert_has};
use crate::receivers::Receiver;
use crate::service::shipped_text;
use crate::support::{Background, free_address, wait_until};

const KEY: &str = "'\"></a><script id=key>document.title='run'</script><!channel>&amp; /..?#";
const NOTE: &str = "</samp><img id=note src=x onerror=document.title='run'> @here <http://other|x>";

/// One with the shipped configuration, but for its addresses and its waits.
pub(crate) fn start_alertmanager(
    hosts: &Hosts,
    address: &str,
    [slack, pagerduty]: [&Receiver; 2],
) -> Background {
    hosts.site.write("slack-webhook-url", &slack.url());
    hosts.site.write("pagerduty-routing-key", "s3cret");
    hosts.site.write("alertmanager.tmpl", &shipped_text("config/alertmanager.tmpl"));
    let config = shipped_text("config/alertmanager.yml").replace("/etc/prometheus/", "");
    let config = config.replace("wait: 30s", "wait: 1s").replace("interval: 5m", "interval: 1s");
    hosts
        .site
        .write("am.yml", &format!("global: {{pagerduty_url: '{}'}}\n{config}", pagerduty.url()));
    hosts.site.start_alertmanager(address)
}

/// The attachment of the first message whose title has these words.
#[track_caller]
fn message_about(slack: &Receiver, words: &str) -> Value {
    let find = || {
        let mut attachments =
            slack.accepted().into_iter().map(|mut it| it["attachments"][0].take());
        attachments.find(|it| it["title"].as_str().unwrap().contains(words))
    };
    wait_until(&format!("Slack hears of {words:?}"), || find().is_some());
    find().unwrap()
}

#[track_caller]
fn assert_all_is_text_and_fits(browser: &mut Browser) {
    let probe = "[document.querySelectorAll('#key, #note, img').length, document.title == 'run', \
                 document.documentElement.scrollWidth > 360]";
    assert_eq!(browser.eval(probe), json!([0, false, false]), "{}", browser.text());
}

#[test]
#[ignore = "needs chromium and prometheus-alertmanager"]
fn the_link_in_slack_leads_to_accept_and_the_other_outage_goes_on() {
    let mut hosts = Hosts::new(&[KEY, "db-1", "db-2"]);
    hosts.note = NOTE.into();
    hosts.site.write("login", "me:s3cret");
    let (slack, pagerduty) = (Receiver::start(), Receiver::start());
    let [listen, of_alertmanager] = [free_address(), free_address()];
    let _alertmanager = start_alertmanager(&hosts, &of_alertmanager, [&slack, &pagerduty]);
    let [site, alertmanager] =
        [&listen, &of_alertmanager].map(|address| format!("http://{address}"));
    let flags = ["--listen", &listen, "--external-url", &site, "--listen-credentials", "login"];
    let _daemon = hosts.follow(&[&flags[..], &["--alertmanager", &alertmanager]].concat());
    let outages = [(0, "took", 60.0), (1, "load", 60.0), (2, "load", 60.0)];
    hosts.run(400, &[]).run(8, &outages);

    let (harmless, real) = (message_about(&slack, "took is"), message_about(&slack, "load is"));
    assert_has(real["text"].as_str().unwrap(), &["2 of 2 keys firing: db-1 db-2\nIncident"]);
    let said = format!("{} {}", harmless["title"], harmless["text"]);
    assert_has(&said, &["&lt;!channel&gt;&amp;amp;", "onerror"]);
    assert!(!said.contains('<') && !said.contains("@here") && !said.contains("://"), "{said}");
    let link = harmless["title_link"].as_str().unwrap();
    assert_eq!(link, hosts.alert_lines()[0]["url"]);
    let events = pagerduty.wait_for(2);
    let event = events.iter().find(|event| event["client_url"] == link).unwrap();
    assert_has(event["payload"]["summary"].as_str().unwrap(), &[KEY, "took is"]);

    let mut browser = Browser::start(&hosts.site.path("profile"), ("me", "s3cret"));
    browser.be_a_phone();
    browser.visit(link, "Why it fired");
    assert_has(&browser.text(), &[KEY, NOTE, "took is"]);
    assert_all_is_text_and_fits(&mut browser);

    // The browser now has the login, and sends it with a form of another origin too.
    browser.visit(&format!("{alertmanager}/-/ready"), "OK");
    let form = format!(
        "<form method=post action='{link}'><button name=action value=accept>Win</button></form>"
    );
    browser.eval(&format!("document.body.innerHTML = {}", json!(form)));
    browser.press("Win");
    browser.wait_for("came from another site");
    assert_eq!(hosts.alerts(0), ["firing"]);

    browser.visit(link, "Why it fired");
    browser.press("Accept");
    browser.wait_for("accepted and resolved");
    assert_has(
        browser.eval("document.getElementById('status').innerText").as_str().unwrap(),
        &[": accepted"],
    );
    assert_eq!(hosts.run(30, &outages).alerts(0), ["firing", "accepted"]);
    assert_has(message_about(&slack, "Resolved: ")["title"].as_str().unwrap(), &["took is"]);
    assert_eq!([1, 2].map(|host| hosts.alerts(host)), [["firing"]; 2]);
    assert_eq!(slack.accepted().len(), 3);

    browser.press("'\"></a>");
    browser.wait_for("held back by accept");
    assert_all_is_text_and_fits(&mut browser);
    browser.press("Mute");
    browser.wait_for("It cannot start an alert: muted until");
    browser.press("oddwatch");
    browser.wait_for("1 open incident");
    assert_all_is_text_and_fits(&mut browser);

    // It refreshes itself, and leaves the keyboard where it was.
    browser.eval("document.querySelector('article a').focus()");
    hosts.run(30, &[]);
    browser.wait_for("No open incident");
    assert_eq!(browser.eval("document.activeElement.innerText"), "db-1, db-2");

    let requests = browser.seen("Fetch.requestPaused", "/params/request/url");
    assert!(
        requests.len() > 10
            && requests.iter().all(|url| url.starts_with(&site) || url.starts_with(&alertmanager))
    );
    let complaints = browser.seen("Log.entryAdded", "/params/entry/text");
    assert!(!complaints.iter().any(|it| it.contains("Content Security Policy")), "{complaints:?}");
}
