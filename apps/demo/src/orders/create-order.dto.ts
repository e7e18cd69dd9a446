import { IsInt, IsOptional, IsString, Length, Max, Min } from 'class-validator';

export class CreateOrderDto {
  @IsString()
  @Length(1, 80)
  item!: string;

  @IsInt()
  @Min(1)
  @Max(100)
  quantity!: number;

  /** The payment provider's reference to a stored card. */
  @IsOptional()
  @IsString()
  card?: string;
}
