//! The page at `/metrics/keys`: a few series for each key, which is why they are not in `/metrics`.

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::DescriptorEncoder;
use prometheus_client::metrics::MetricType::Gauge;

use crate::daemon::telemetry::{Exported, Figures};
use crate::detect::{FeatureReading, Reading};

type Family<T> = (&'static str, fn(&T) -> Option<f64>, &'static str);

const OF_KEYS: [Family<Reading>; 2] = [
    ("score", |it| it.account.score, "The score of the key's latest record."),
    ("firing", |it| Some(it.is_firing.into()), "1 while the key has an open alert."),
];

const OF_FEATURES: [Family<FeatureReading>; 3] = [
    ("feature_value", |it| it.value(), "The feature in the key's latest record."),
    ("feature_usual_low", |it| Some(it.usual()?.0), "The least that is usual for it now."),
    ("feature_usual_high", |it| Some(it.usual()?.1), "The most that is usual for it now."),
];

#[derive(Debug)]
pub(super) struct KeysScrape(pub Figures);

impl KeysScrape {
    /// Each key once, though several partitions have it.
    fn readings(&self) -> Vec<&Exported> {
        let mut readings: Vec<_> = self.0.readings.iter().flat_map(|it| it.iter()).collect();
        readings.sort_by_key(|&it| (&it.key, !it.reading.is_firing));
        readings.dedup_by_key(|&mut it| &it.key);
        readings.sort_by_key(|it| !it.reading.is_firing);
        readings.truncate(self.0.export_keys);
        readings
    }
}

impl Collector for KeysScrape {
    fn encode(&self, mut page: DescriptorEncoder<'_>) -> fmt::Result {
        let readings = self.readings();
        page.encode_descriptor("keys_not_exported", "Keys past --export-keys.", None, Gauge)?
            .encode_gauge(&self.0.keys.saturating_sub(self.0.export_keys as u64))?;
        for (name, value, help) in OF_KEYS {
            let mut family = page.encode_descriptor(name, help, None, Gauge)?;
            for (reading, value) in readings.iter().filter_map(|it| Some((it, value(&it.reading)?)))
            {
                family.encode_family(&[("key", reading.key.as_str())])?.encode_gauge(&value)?;
            }
        }
        for (name, value, help) in OF_FEATURES {
            let mut family = page.encode_descriptor(name, help, None, Gauge)?;
            for Exported { key, schema, reading: Reading { features, .. } } in &readings {
                for (place, value) in features.iter().filter_map(|it| Some((it.place, value(it)?)))
                {
                    let labels = [("key", key.as_str()), ("feature", &schema.names()[place])];
                    family.encode_family(&labels)?.encode_gauge(&value)?;
                }
            }
        }
        Ok(())
    }
}
