import 'reflect-metadata';

// Without a region or keys the AWS SDK would ask the instance metadata service. Child processes inherit these.
for (const name of Object.keys(process.env)) {
  if (/^(?:AWS_|OTEL_|(?:https?|all)_proxy$)/i.test(name)) delete process.env[name];
}
Object.assign(process.env, {
  AWS_REGION: 'eu-west-1',
  AWS_ACCESS_KEY_ID: 'test',
  AWS_SECRET_ACCESS_KEY: 'test',
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
});
