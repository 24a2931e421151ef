//! Every credential here is synthetic.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

/// Each secret stands between `«` and `»`.
const CASES: &[&str] = &[
    // URLs
    "cannot connect to postgres://shop:«FAKEpw»@db/shop?user=ann@example.org",
    "redis://:«FAKEpw»@cache:6379/0 and amqp://ann@example.org:«p@ss/w#rd»@mq",
    r#"{"url":"https:\/\/ann:«12FAKE»@example.org\/a"}"#,
    "clone https://x-access-token:«FAKEpw»@example.org/a.git failed",
    "open shop:«FAKEpw»@tcp(db:3306)/shop",
    "truncated at mongodb+srv://ann:«FAKEp»",
    "curl -u ann:«FAKEpw» http://example.org:8080/a?to=ann@example.org",
    "GET /login?user=ann&password=«FAKE;pw»&key=«FAKEkey»&X-Amz-Signature=«0a1b»&page=2 HTTP/1.1",
    "GET /login?next=password%3D«FAKEpw» HTTP/1.1",
    "POST https://hooks.slack.com/services/«T0/B0/FAKE» failed",
    "amqp://ann:«12345/FAKE»@mq https://«FAKEtokenFAKEtoken»@example.org jdbc:oracle:thin:ann/«FAKE»@db",
    // Escaping
    r#"body="{\x22password\x22:\x22«FAKE»\x22}" {\u0022token\u0022:\u0022«FAKE»\u0022}"#,
    r#"1,"{""password"":""«FAKE»"",""user"":""ann""}",2"#,
    r"/a?b=1\u0026key=«FAKE» \u003cpassword\u003e«FAKE»\u003c/password\u003e",
    r"\u001b[36mpassword\u001b[0m=«FAKE» &quot;token&quot;:&quot;«FAKE»&quot;",
    "/a?user%5Bpassword%5D=«FAKE»&db=postgres%3A%2F%2Fann%3A«FAKE»%40db",
    // Named values
    r#"[["token", "«FAKE»"], ["user", "ann"]] ('x-api-key', '«FAKE»') 'a', 'Cookie', '«sid=FAKE»'"#,
    r#"{"name":"DB_PASSWORD","value":"«FAKE»"} <input name="password" value="«FAKE»">"#,
    r#"DB_PASSWORD_PROD=«FAKE» STRIPE_KEY=«FAKE» dbpass=«FAKE» secret_id=«FAKE» "tokens":[«"FAKE"»]"#,
    "<ns:password Type=\"text\">«FAKE»</ns:password><token><![CDATA[«FA<KE»]]></token>",
    "mysql -u ann -p«FAKE» shop; sshpass -p «FAKE» ssh db; curl --user=ann:«FAKE» -uann:«FAKE»",
    "Bearer token «FAKEabc123456» rejected; Invalid API key provided: «FAKE»; with token '«FAKE»'",
    "password:\n    \"«FAKE»\"",
    "192.0.2.1,ann,token=«FAKE»,/path,500 password=«FAKE»|user=ann",
    "password=«FAKEpw» user=ann",
    "with password=«FAKE'p\"w,x;y)z», retrying",
    "password= user=ann",
    "user: ann pwd: «FAKEpw» pass: «FAKEpw» userpwd=«FAKEpw»",
    "DB_PASSWORD = «1» db_pass=«FAKEpw» bypass=cache PWD=/home/ann",
    "Server=db;Uid=ann;Pwd=«FAKEpw»;Database=shop",
    "password: «swordfish» for user ann",
    "user=ann client_secret=\"«FAKE \\\" secret»\" path=/a",
    r#"{"msg":"login password=«FAKEpw»","user":"ann","accessToken":"«FAKE token»","pin":«1234»}"#,
    r#"{"body":"{\"password\":\"«FAKE\\\"pw»\",\"user\":\"ann\"}"}"#,
    r#"{"msg":"line\npassword=«FAKEpw»"}"#,
    "{'user': 'ann', 'api_key': b'«FAKEkey»', :secret_key_base => '«FAKE»'}",
    "Login{User:ann Password:«FAKEpw»} user[password]=«FAKEpw»",
    r#"{"cookies":{«"a":"FAKE}","b":["c"]»},"auth":{"user":"ann","token":"«FAKE»"}}"#,
    "password=«{bcrypt}$2a$FAKE» user=ann",
    "<user>ann</user><password>«FAKE pw»</password>",
    "mysql --password «FAKEpw» --token=«FAKE» --ask-password --user ann",
    "ALTER USER ann WITH PASSWORD '«FAKEpw»'",
    "invalid API key: «FAKEkey»",
    "password=\"«truncated in the val»",
    // Headers
    "Authorization: Basic «RkFLRTpwdw==» X-Api-Key: «FAKEkey» Host: example.org",
    r#"{"authorization":"«Bearer FAKEtoken»"}"#,
    "map[Authorization:[«Bearer FAKEtoken»] Accept:[*/*]]",
    "Proxy-Authorization: «Digest username=\"ann\", response=\"0a1b»\" client=192.0.2.1",
    "Authorization: «SSWS FAKE» user=ann authorization=«FAKE» user=ann",
    "Cookie: «a=\"x\"; b; c=FAKE, d=FAKE» client=192.0.2.1",
    "Cookie: «sid=FAKE; theme=dark» client=192.0.2.1",
    "rejected Bearer «FAKE.token/a+b=» and Basic «RkFLRTpwdw==» from 192.0.2.1",
    "bearer token: «FAKEtoken»",
    // Tokens and keys
    "got «eyJhbGciOiJub25lIn0.eyJGQUtFIjoxfQ.FAKE».",
    "«ghp_FAKEFAKEFAKE», «xoxb-0000-0000-FAKE», «sk_live_FAKEFAKEFAKE», «AKIAFAKEFAKEFAKEFAKE»",
    "-----BEGIN RSA PRIVATE KEY-----«\nFAKE\nFAKE\n»-----END RSA PRIVATE KEY----- loaded",
    r#"{"pem":"-----BEGIN PRIVATE KEY-----«\nFAKE truncated»"#,
    "app[7]: «+FAKEfake/FAKEfake0FAKEfake1FAKEfake2FAKEfake3FAKEfake4FAKEfake5»",
    // Card numbers
    "card «4111 1111 1111 1111» 12/29, «5555-5555-5555-4444», «378282246310005».",
    "2026-01-05,«4111111111111111»,ann",
    // No secrets
    "cannot read secret: /etc/app/secret.yaml; get token: Get \"https://example.org\"; token: EOF",
    "host=pypi-mirror-01.internal host=SG.edge01.example.org user=ASIAPACIFIC_OPS1 /sk-telecom-2024",
    "pam_unix(passwd:chauthtok): [auth] : ann token_type=refresh secretName=tls tokens=1200000",
    "Failed password for invalid user admin from 192.0.2.1 port 22",
    "Access denied for user 'ann'@'db' (using password: YES)",
    "cannot refresh token: connection refused",
    "open /etc/passwd: permission denied; auth: user ann; --- PASS: TestLogin",
    "secret \"tls\" not found; missing bearer token; Bearer realm=\"shop\"; basic setup failed",
    "prompt_tokens=812 time_to_first_token=0.35 token_count=3 key=cart:7 token::refresh",
    "template with password=<*> and postgres:<*>",
    "ts=1767225600000 order=4111111111111112 blk_4111111111111111 mean=0.4111111111111111",
    "sha256:0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef",
    "-----BEGIN CERTIFICATE----- sk-learn http://[2001:db8::1]:80/a http://example.org:8080",
];

fn remove_marks(case: &str) -> String {
    case.replace(['«', '»'], "")
}

fn build_redactor(has_builtin_rules: bool, pattern: &str) -> Redactor {
    Redactor::new(has_builtin_rules, vec![Regex::new(pattern).unwrap()])
}

#[test]
fn redacts_exactly_the_marked_ranges() {
    let marked = regex::Regex::new("«[^»]*»").unwrap();
    let mismatches: Vec<_> = CASES
        .iter()
        .map(|case| (Redactor::default().redact_str(&remove_marks(case)).into_owned(), case))
        .filter(|(actual, case)| *actual != marked.replace_all(case, REDACTED))
        .collect();
    assert!(mismatches.is_empty(), "{mismatches:#?}");
}

#[test]
fn truncation_exposes_no_part_of_a_secret() {
    let text = "4111111111111111 postgres://ann:FAKEpw@db eyJGQUtFIjoxfQ.eyJGQUtFIjoxfQ";
    for max_length in 0..=text.len() {
        let prefix = Redactor::default().redact_prefix(text.as_bytes(), max_length);
        let expected = "<redacted> postgres://ann:<redacted>@db <redacted>";
        assert!(expected.as_bytes().starts_with(&prefix) && prefix.len() <= max_length);
    }
}

#[test]
fn patterns_apply_with_and_without_the_builtin_rules() {
    let text = "acct-12 token=FAKE";
    assert_eq!(
        build_redactor(true, r"acct-\d*|x*").redact_str(text),
        "<redacted> token=<redacted>"
    );
    assert_eq!(build_redactor(false, r"acct-\d+").redact_str(text), "<redacted> token=FAKE");
}

#[test]
fn parsed_fields_are_judged_by_name() {
    for (name, value, expected) in [
        ("req.headers.x-api-key", "FAKE", REDACTED),
        ("req.headers.Authorization.0", "FAKE", REDACTED),
        ("cookies.sid", "FAKE", REDACTED),
        ("cs(Cookie)", "FAKE", REDACTED),
        ("auth.user", "ann", "ann"),
        ("key", "cart", "cart"),
        ("time_to_first_token", "0.35", "0.35"),
        ("url", "/a?token=FAKE", "/a?token=<redacted>"),
    ] {
        assert_eq!(Redactor::default().redact_field(name, value), expected, "{name}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn redaction_of_truncated_lines_is_idempotent(
        cases in prop::collection::vec(prop::sample::select(CASES), 1..4),
        max_length in 0..300usize,
    ) {
        let text = remove_marks(&cases.join("\n"));
        for redactor in [Redactor::default(), build_redactor(true, "red|ann")] {
            let once = redactor.redact_prefix(text.as_bytes(), max_length);
            let twice = redactor.redact_prefix(&once, max_length);
            prop_assert_eq!(String::from_utf8_lossy(&twice), String::from_utf8_lossy(&once));
        }
    }

    #[test]
    fn secrets_of_spliced_text_are_ordered_ranges(
        fragments in prop::collection::vec((prop::sample::select(CASES), 0..60usize, 0..30usize), 1..8),
    ) {
        let text: Vec<u8> = fragments
            .iter()
            .flat_map(|&(case, start, length)| remove_marks(case).into_bytes().into_iter().skip(start).take(length))
            .collect();
        let secrets = Redactor::default().find_secrets(&text);
        prop_assert!(secrets.iter().all(|secret| secret.start < secret.end && secret.end <= text.len()));
        prop_assert!(secrets.is_sorted_by(|first, second| first.end < second.start));
    }
}
