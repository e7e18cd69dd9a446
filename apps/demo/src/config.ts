import { randomBytes } from 'node:crypto';
import { Global, Module } from '@nestjs/common';
import { Expose, plainToInstance, Type } from 'class-transformer';
import { IsInt, IsString, Max, Min, MinLength, validateSync } from 'class-validator';

export class Config {
  @Expose({ name: 'PORT' })
  @Type(() => Number)
  @IsInt({ message: 'PORT must be a whole number, such as 3000' })
  @Min(0, { message: 'PORT must be from 0 to 65535' })
  @Max(65_535, { message: 'PORT must be from 0 to 65535' })
  readonly port: number = 3000;

  /** Checked by the module, like every option that comes as text. */
  @Expose({ name: 'LOG_LEVEL' })
  readonly logLevel: string = 'info';

  @Expose({ name: 'JWT_SECRET' })
  @MinLength(32, { message: 'JWT_SECRET must have at least 32 characters' })
  readonly jwtSecret: string = randomBytes(32).toString('hex');

  @Expose({ name: 'DEMO_PASSWORD' })
  @IsString()
  readonly password: string = 'demo-password';

  @Expose({ name: 'DEMO_API_KEY' })
  @IsString()
  readonly apiKey: string = 'demo-api-key';
}

export function loadConfig(): Config {
  const variables = Object.fromEntries(Object.entries(process.env).filter(([, value]) => value !== ''));
  const config = plainToInstance(Config, variables, {
    excludeExtraneousValues: true,
    exposeDefaultValues: true,
  });
  const problems = validateSync(config).flatMap(({ constraints = {} }) => Object.values(constraints));
  if (problems.length > 0) throw new Error([...new Set(problems)].join('; '));
  return config;
}

@Global()
@Module({ providers: [{ provide: Config, useFactory: loadConfig }], exports: [Config] })
export class ConfigModule {}
