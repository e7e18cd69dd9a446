import { Controller, Get } from '@nestjs/common';

@Controller('health')
export class HealthController {
  /** Listed in `ignorePaths`, so probes do not fill the log. */
  @Get()
  check(): { status: string } {
    return { status: 'ok' };
  }
}
